package layout

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"syscall"
	"time"

	"github.com/slabd/slabd/layout/internal/archive"
	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/pointer"
)

// BackupSpec says what to back up, and where.
type BackupSpec struct {
	// Number is higher than that of every backup before, in any account. From
	// before the call, Cloud.Keeps must answer for it.
	Account, Number uint32
	// Volumes go with their snapshots. With none named, all go.
	Volumes []string
}

// BackupSummary describes what a backup holds.
type BackupSummary struct {
	// Taken is the instant that it captures.
	Taken   time.Time      `json:"taken"`
	Volumes []BackupVolume `json:"volumes"`
	// Objects and ObjectBytes count all that it needs, and SentBytes the blocks
	// that had to be uploaded for it, before compression. The stream does not have them.
	Objects     int   `json:"-"`
	ObjectBytes int64 `json:"-"`
	SentBytes   int64 `json:"-"`
}

// BackupVolume describes a volume in a backup.
type BackupVolume struct {
	Name        string `json:"name"`
	SizeBytes   int64  `json:"size_bytes"`
	MappedBytes int64  `json:"mapped_bytes"`
	Snapshots   int    `json:"snapshots"`
}

// captured is a tree that is held for a backup, and the record of what it is a copy of.
type captured struct {
	*volume
	id     uint64
	record volumeRecord
}

// Backup captures volumes at one instant, uploads the blocks that the account
// lacks, and writes the catalog stream. When it returns, the objects that the
// stream names are durably marked with the backup's number.
func (p *Pool) Backup(ctx context.Context, spec BackupSpec, stream io.Writer, progress func(done, total int64)) (summary BackupSummary, err error) {
	err = p.tiering.jobTurn.Take(ctx, func() error {
		paused, resume, err := p.pauseSources(ctx, spec.Volumes)
		defer resume()
		if err != nil {
			return err
		}
		var families [][]captured
		defer func() {
			for _, family := range families {
				p.letGo(trees(family))
			}
		}()
		err = p.administer(func() (err error) {
			if slices.ContainsFunc(p.sourcesUnder(spec.Volumes), func(s *foreignSource) bool { return !slices.Contains(paused, s) }) {
				return refuse(syscall.EBUSY, "a foreign LUN was imported just now: try again")
			}
			families, err = p.capture(spec.Volumes, &summary)
			return err
		})
		if err != nil {
			return err
		}
		return p.backUp(ctx, spec, families, &summary, stream, progress)
	})
	return summary, err
}

// capture is the step that holds the volumes' trees. Each family has its snapshots first.
func (p *Pool) capture(names []string, summary *BackupSummary) (families [][]captured, missed error) {
	volumes := p.volumes.inOrder()
	for _, name := range names {
		if _, err := p.volumes.find(name); err != nil {
			return nil, err
		}
	}
	volumes = slices.DeleteFunc(volumes, func(v *volume) bool { return len(names) > 0 && !slices.Contains(names, v.record.Name) })
	// A clone comes after the snapshot that it was made from.
	slices.SortFunc(volumes, func(a, b *volume) int { return cmp.Compare(a.id, b.id) })
	for _, v := range volumes {
		missed = cmp.Or(p.forest.FetchRoot(&v.tree), missed)
	}
	if err := cmp.Or(missed, p.admitOps(200*len(volumes))); err != nil {
		return nil, err
	}
	summary.Taken = time.Now().UTC()
	for _, v := range volumes {
		now, err := p.copyVolume(v, volumeRecord{Deleted: true})
		if err != nil {
			return families, err
		}
		var family []captured
		for _, s := range v.snapshots {
			family = append(family, captured{s, s.id, s.record})
		}
		family = append(family, captured{now, v.id, v.record})
		for _, c := range family {
			c.holds++
		}
		families = append(families, family)
		summary.Volumes = append(summary.Volumes, BackupVolume{v.record.Name, v.record.SizeBytes, v.tree.Root.Mapped() * blockBytes, len(v.snapshots)})
	}
	return families, nil
}

func trees(list []captured) (volumes []*volume) {
	for _, c := range list {
		volumes = append(volumes, c.volume)
	}
	return volumes
}

// letGo lets the trees of held volumes go, as far as those are deleted.
func (p *Pool) letGo(volumes []*volume) {
	defer p.background.moves.kick()
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, v := range volumes {
		v.holds--
	}
}

func (p *Pool) backUp(ctx context.Context, spec BackupSpec, families [][]captured, summary *BackupSummary, stream io.Writer, progress func(done, total int64)) error {
	// 1. Upload what the account lacks. What it has is marked first, so that it stays.
	if err := p.drain(); err != nil {
		return err
	}
	volumes, shadows := trees(slices.Concat(families...)), map[uint32]*volume{}
	for _, c := range slices.Concat(families...) {
		if id := c.record.Source; id != 0 && shadows[id] == nil {
			shadow, sent, err := p.fillShadow(ctx, locked(p, func() *foreignSource { return p.sources[id] }), spec.Account)
			if err != nil {
				return fmt.Errorf("copying the source of %q: %w", c.record.Name, err)
			}
			volumes, shadows[id], summary.SentBytes = append(volumes, shadow), shadow, summary.SentBytes+sent
		}
	}
	s := p.newShipment(ctx, route{tier: chunkmap.Cloud, account: spec.Account, backup: spec.Number})
	stop := s.report(progress)
	err := s.gatherLacking(volumes)
	// A slab that cannot be read matters only if the stream turns out to need it.
	if _, lost := errors.AsType[unreadableSlab](err); lost {
		err = nil
	}
	if stop(); err != nil {
		return err
	}
	summary.SentBytes += s.doneBytes.Load()

	// 2. Write the stream.
	w := &backupWriter{pool: p, ctx: ctx, spec: spec, summary: summary, shadows: shadows, out: archive.NewWriter(stream)}
	encoded, err := json.Marshal(summary)
	if err != nil {
		return err
	}
	w.out.Add(archive.KindSummary, encoded)
	for _, group := range groupsOf(families) {
		if err := w.writeGroup(group); err != nil {
			return err
		}
	}
	w.out.Add(archive.KindEnd, nil)
	if err := w.out.Flush(0); err != nil {
		return err
	}
	// 3. Make the marks durable, before the caller makes the backup exist.
	return p.checkpoint(ifChanged)
}

// gatherLacking ships the blocks of volumes that the backup's account has no copy of.
func (s *shipment) gatherLacking(volumes []*volume) error {
	p := s.pool
	return s.gatherBy(volumes, func(view *rangeView) error {
		return p.doBounded(func() (missed error) {
			for _, to := range view.pointers {
				if to.Kind != pointer.Block {
					continue
				}
				if entry, err := p.chunks.Entry(to.ID); err != nil {
					missed = err
				} else if row, live := entry.Row(to.Slot); live && !s.arrived(entry, row, nil) {
					s.pick(to)
				}
			}
			return missed
		})
	})
}

// markForBackup keeps an object for a backup. It is called under the lock.
func (p *Pool) markForBackup(s *chunkmap.Slab, number uint32) {
	if s.LastBackup < number {
		marks := p.chunks.Slabs.Mark(s)
		marks.FirstBackup, marks.LastBackup = cmp.Or(s.FirstBackup, number), number
	}
}

// groupsOf puts the families that may share blocks into one group, and each other into its own.
func groupsOf(families [][]captured) (groups [][]captured) {
	var sharing []captured
	for _, family := range families {
		if family[len(family)-1].record.Shares {
			sharing = append(sharing, family...)
		} else {
			groups = append(groups, family)
		}
	}
	if sharing != nil {
		groups = append(groups, sharing)
	}
	return groups
}
