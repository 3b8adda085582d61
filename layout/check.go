package layout

import (
	"context"
	"errors"
	"fmt"

	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/index"
	"github.com/slabd/slabd/layout/internal/pages"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/slab"
	"github.com/slabd/slabd/raid"
)

const maxProblems = 100

// Report is the result of Check.
type Report struct {
	Volumes, Slabs                         int
	CheckedBytes, RepairedBytes, LostBytes int64
	// Problems is empty if the pool is sound. It lists no more than the first 100.
	Problems []string
}

// Check verifies a pool that is not open: it rebuilds the index from the
// devices, replays the journal in memory, recounts every reference and reads
// every live block on the devices. It writes nothing to the devices but repairs.
func Check(ctx context.Context, members []raid.Member, o Options, progress func(done, total int64)) (Report, error) {
	return check(ctx, members, o, index.Open, progress)
}

func check(ctx context.Context, members []raid.Member, o Options, openIndex indexOpener, progress func(done, total int64)) (Report, error) {
	p, _, err := load(members, o, func(dir string) (index.Index, error, error) {
		idx, _, err := openIndex(dir)
		return idx, index.ErrUnwanted, err
	})
	if err != nil {
		return Report{}, err
	}
	c := &checker{ctx: ctx, pool: p, progress: progress, replayed: map[pages.Key][]byte{}}
	changes, _ := p.cache.Freeze()
	for _, change := range changes {
		c.replayed[change.Key] = change.New
	}
	err = c.run()
	return c.report, errors.Join(err, p.index.Close())
}

type checker struct {
	ctx      context.Context
	pool     *Pool
	progress func(done, total int64)
	// replayed is the pages that the journal changed.
	replayed map[pages.Key][]byte
	reader   slabReader
	tally    tally
	extents  map[uint32]int64 // by region
	// inObjects is the live bytes of each object, and remote the slots that are in the cloud alone.
	inObjects map[slab.ID]int64
	remote    map[pointer.ID]*slotSet
	report    Report
}

func (c *checker) problem(format string, args ...any) {
	if len(c.report.Problems) < maxProblems {
		c.report.Problems = append(c.report.Problems, fmt.Sprintf(format, args...))
	}
}

func (c *checker) run() error {
	p, repairsBefore := c.pool, c.repairs()
	c.report.Volumes, c.report.Slabs = len(p.volumes.byName), len(p.chunks.Slabs.All())
	if err := c.verifyBlocks(); err != nil {
		return err
	}
	if err := c.recount(); err != nil {
		return err
	}
	c.report.RepairedBytes = (c.repairs() - repairsBefore) * blockBytes
	if c.report.RepairedBytes > 0 {
		return p.raid.Sync()
	}
	return nil
}

// repairs counts those of the devices' whole lives.
func (c *checker) repairs() (total int64) {
	for _, d := range c.pool.raid.Status().Devices {
		total += d.Repairs
	}
	return total
}

// verifyBlocks reads every live slot, and compares each slab's live bytes with the chunk map.
func (c *checker) verifyBlocks() error {
	p := c.pool
	var done int64
	for _, s := range p.chunks.Slabs.All() {
		chunks, err := p.liveChunks(s)
		if errors.Is(err, raid.ErrCorrupt) {
			c.problem("slab %d: its header is unreadable, so its blocks cannot be verified: %v", s.ID, err)
			c.report.LostBytes += s.Live()
			continue
		}
		if err == nil {
			err = c.verifySlab(s, chunks)
		}
		if err = errors.Join(err, c.ctx.Err()); err != nil {
			return err
		}
		if done += s.Live(); c.progress != nil {
			c.progress(done, p.chunks.Slabs.LiveBytes())
		}
	}
	c.report.CheckedBytes += int64(p.stage.blocks) * blockBytes
	return nil
}

func (c *checker) verifySlab(s *chunkmap.Slab, chunks []slab.Chunk) error {
	var live int64
	for _, chunk := range chunks {
		for _, slot := range chunk.Slots {
			live += chunkmap.Cost(slot.Length)
			c.report.CheckedBytes += blockBytes
		}
	}
	if live != s.Live() {
		c.problem("slab %d is listed with %d live bytes, and has %d", s.ID, s.Live(), live)
	}
	_, err := c.reader.keepReadable(c.pool.raid, s, chunks, func(chunk slab.Chunk, slot slab.Slot, err error) {
		c.report.LostBytes += blockBytes
		c.problem("the block written at %d of %s is lost: %v", slot.Block*blockBytes, c.volumeName(chunk.Volume), err)
	})
	return err
}

func (c *checker) volumeName(id uint64) string {
	if v := c.pool.volumes.byID[id]; v != nil && !v.record.Deleted {
		return v.title()
	}
	return "a deleted volume"
}
