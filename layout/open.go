package layout

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"syscall"
	"time"

	"github.com/slabd/slabd/internal/turn"
	"github.com/slabd/slabd/layout/internal/catalog"
	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/index"
	"github.com/slabd/slabd/layout/internal/pages"
	"github.com/slabd/slabd/layout/internal/slab"
	"github.com/slabd/slabd/layout/internal/tree"
	"github.com/slabd/slabd/raid"
)

// Options steer Open and Check.
type Options struct {
	IndexDir string
	// CacheBytes bounds the catalog pages in memory. The default is 256 MiB.
	CacheBytes int64
	// PoolID, if set, names the pool, and devices of no or another pool are passed over.
	PoolID string
	// Force opens what is left of a pool that has lost data.
	Force bool
	// Deadline is how long a device may take over a call before it is failed.
	// The default is raid.DefaultDeadline.
	Deadline time.Duration
	// Release, if set, is given each device that the open pool has finished with,
	// because it has failed or been removed, to be closed.
	Release func(raid.Device)
	Recall  Recall
	Log     *slog.Logger
}

// indexOpener is index.Open.
type indexOpener func(dir string) (idx index.Index, damage, err error)

// Open recovers a pool and serves it. The caller closes the devices, after the pool.
func Open(members []raid.Member, o Options) (*Pool, error) {
	p, err := open(members, o, index.Open)
	if err == nil {
		p.startBackground()
	}
	return p, err
}

func open(members []raid.Member, o Options, openIndex indexOpener) (*Pool, error) {
	p, last, err := load(members, o, openIndex)
	if err != nil {
		return nil, err
	}
	if err := p.start(last); err != nil {
		return nil, errors.Join(err, p.index.Close())
	}
	return p, nil
}

// load reads the last consistency point and replays the journal over it, in
// memory. It writes nothing to the devices but repairs.
func load(members []raid.Member, o Options, openIndex indexOpener) (*Pool, root, error) {
	p := &Pool{log: cmp.Or(o.Log, slog.Default()), fatal: make(chan error, 1), cacheBytes: cmp.Or(o.CacheBytes, 256<<20), release: o.Release}
	p.loss = lossState{damaged: map[slotAt]slab.Slot{}, rescued: map[slab.ID]bool{}, noted: true}
	p.realigning.turn = turn.New()
	p.upkeepTurn, p.changed.L = turn.New(), &p.mu
	p.tiering.init(o.Recall)
	var err error
	if p.raid, err = raid.Open(members, raid.OpenOptions{PoolID: o.PoolID, Force: o.Force, Deadline: o.Deadline, Log: p.log}); err != nil {
		return nil, root{}, err
	}
	last, err := decodeRoot(p.raid.Payload())
	if err != nil {
		return nil, last, err
	}
	p.ids = last.ids
	mirror, err := p.raid.ClaimMirror(last.mirror)
	if err != nil {
		return nil, last, fmt.Errorf("journal: %w", err)
	}
	p.journal.use(mirror, last.salt)
	p.resize()
	p.pacer.Rate = p.raid.RebuildRate
	p.pacer.Requests = func() uint64 { return locked(p, func() uint64 { return p.background.changes + p.background.reads }) }
	p.cache = pages.New(p.cacheBytes, &p.mu, p.fetchPage)
	p.chunks = chunkmap.New(p.cache)
	p.forest = tree.Forest{Cache: p.cache, Slots: p.chunks, NewID: p.ids.newPage, CountExtents: p.regions.countExtents}
	if p.catalog, err = catalog.Open(p.catalogConfig(), last.catalog); err != nil {
		return nil, last, err
	}
	var damage error
	if p.index, damage, err = openIndex(o.IndexDir); err != nil {
		return nil, last, err
	}
	if err = p.catalog.UseIndex(p.index, damage); err == nil {
		err = p.loadTables()
	}
	if err == nil {
		err = p.replay(last, o.Force)
	}
	if err == nil {
		err = p.loadSources()
	}
	if err != nil {
		return nil, last, errors.Join(err, p.index.Close())
	}
	return p, last, nil
}

func (p *Pool) catalogConfig() catalog.Config {
	return catalog.Config{
		Pool: p.raid, Write: p.storeCatalog, Log: p.log,
		SegmentBytes: int(p.sizes().slabBytes()), MinDeltaBytes: min(p.sizes().deltaBytes/2, 32<<20),
	}
}

// loadTables reads the entries that stay in memory.
func (p *Pool) loadTables() error {
	entries, err := p.catalog.Load(pages.Slab)
	if err != nil {
		return err
	}
	for _, e := range entries {
		s, err := chunkmap.Claim(p.raid, slab.ID(e.Key.ID), e.New)
		if err != nil {
			return err
		}
		p.chunks.Slabs.Load(s)
	}
	if entries, err = p.catalog.Load(pages.Region); err == nil {
		err = p.regions.load(entries)
	}
	if err != nil {
		return err
	}
	if entries, err = p.catalog.Load(pages.Note); err == nil {
		err = p.notes.load(entries)
	}
	if err != nil {
		return err
	}
	if entries, err = p.catalog.Load(pages.Volume); err != nil {
		return err
	}
	return p.volumes.load(entries)
}

// start takes a loaded pool into service. It may be cut short at any moment.
func (p *Pool) start(last root) error {
	// 1. Fix what was replayed as the whole log, before any space that a later
	// record might name is written.
	if !last.closed {
		p.ids.skipLost()
		last.ids.chunk, last.ids.slab = p.ids.chunk, p.ids.slab
	}
	last.end, last.opsFrom = p.journal.head, min(last.opsFrom, p.journal.head)
	crashed := !last.closed
	last.closed = false
	if err := p.raid.Start(last.encode(), crashed); err != nil {
		return err
	}

	// 2. Go on under a new salt, so that nothing left of a torn record can
	// verify, and on a new mirror if the old one has lost a copy.
	p.journal.use(p.journal.mirror, randomWord())
	var err error
	if p.journal.next, err = p.betterMirror(); err != nil {
		return err
	}

	// 3. Make the replayed state a consistency point. Staged blocks that no
	// slab has room for are written to the journal again.
	if err := cmp.Or(p.keepReserve(), p.checkpoint(always)); errors.Is(err, syscall.ENOSPC) && p.stopped == nil {
		p.log.Warn("no room for a consistency point: only reads are served until there is", "cause", err)
	} else if err != nil {
		return err
	}
	for _, v := range p.volumes.byName {
		p.startUpkeep(v)
	}
	// 4. Record that what the point has emptied counts no more.
	return p.raid.Sync()
}
