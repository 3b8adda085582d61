package layout

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/slabd/slabd/internal/fields"
	"github.com/slabd/slabd/layout/internal/archive"
	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/slab"
	"github.com/slabd/slabd/layout/internal/tree"
	"github.com/slabd/slabd/raid"
)

// RestoreSpec says what to take from a backup.
type RestoreSpec struct {
	// Volumes maps names in the backup to those that they get. If it is empty, all keep theirs.
	Volumes map[string]string
	// Borrow turns an object, as the backup has it, into the Account and Locator
	// by which this pool's Cloud finds it.
	Borrow func(Object) (Object, error)
}

// restoration builds the trees of a backup as those of deleted volumes, which it
// holds. None of that is journalled: after a crash they are simply deleted.
type restoration struct {
	pool *Pool
	ctx  context.Context
	spec RestoreSpec
	// names is spec.Volumes, completed. It is nil until the summary has been read.
	names               map[string]string
	built               []restored
	hidden              []*volume // those that are about to be published, in order
	arrived             []*chunkmap.Slab
	doneBytes, allBytes int64

	// The rest is about the group that is being read. mask gives its chunks new
	// origins, as the pool may have those chunks already, with other slots alive.
	group   []restored
	mask    uint32
	objects map[slab.ID]*chunkmap.Slab
	chunks  []archive.Chunk
	blocks  []archive.Block
	// left counts, by family, the wanted volumes and snapshots that have yet to begin.
	left map[string]int
	// skipping says that nothing in the rest of the group is wanted.
	skipping bool
}

type restored struct {
	*volume
	archivedVolume
}

// Restore adds volumes of a backup to the pool, with their snapshots, objectives
// and notes, and returns their names. Their blocks stay in the backup's objects.
// It adds all or none, also if the power fails. One that keeps its name keeps its
// UUID too, unless the pool has that.
func (p *Pool) Restore(ctx context.Context, spec RestoreSpec, stream io.Reader, progress func(done, total int64)) (names []string, err error) {
	r := &restoration{pool: p, ctx: ctx, spec: spec}
	err = p.tiering.jobTurn.Take(ctx, func() error {
		defer r.end()
		err := archive.Read(stream, func(kind archive.Kind, body []byte) error {
			if kind == archive.KindBlocks && progress != nil {
				progress(min(r.doneBytes, r.allBytes), r.allBytes)
			}
			return cmp.Or(r.take(kind, body), ctx.Err())
		})
		if _, refused := errors.AsType[*refusal](err); err != nil && !refused {
			return fmt.Errorf("the backup's catalog: %w", err)
		}
		if err == nil {
			err = r.publish()
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return slices.Sorted(maps.Values(r.names)), nil
}

func (r *restoration) end() {
	p := r.pool
	p.mu.Lock()
	for _, s := range r.arrived {
		s.Arriving = false
	}
	p.mu.Unlock()
	held := r.hidden
	for _, b := range r.built {
		held = append(held, b.volume)
	}
	p.letGo(held)
	p.background.upkeep.kick()
}

func (r *restoration) take(kind archive.Kind, body []byte) error {
	switch {
	case kind == archive.KindSummary && r.names == nil:
		return r.plan(body)
	case kind == archive.KindGroup && r.names != nil:
		r.group, r.chunks, r.objects, r.mask, r.skipping = nil, nil, map[slab.ID]*chunkmap.Slab{}, uint32(randomWord())|1<<31, false
		return nil
	case r.skipping:
		return nil
	case kind == archive.KindVolume && r.objects != nil:
		return r.beginVolume(body)
	case len(r.group) == 0:
	case kind == archive.KindObject:
		return r.addObject(body)
	case kind == archive.KindChunk && len(r.chunks) < tree.RangeBlocks:
		return r.addChunk(body)
	case kind == archive.KindSpan:
		return r.addSpan(body)
	case kind == archive.KindBlocks:
		return r.addBlocks(body)
	}
	return fields.ErrMalformed
}

// plan refuses a wrong name before anything is built.
func (r *restoration) plan(body []byte) error {
	var summary BackupSummary
	if err := json.Unmarshal(body, &summary); err != nil {
		return err
	}
	r.names, r.left = map[string]string{}, map[string]int{}
	var all []string
	for _, v := range summary.Volumes {
		if name, wanted := r.spec.Volumes[v.Name]; wanted || len(r.spec.Volumes) == 0 {
			r.names[v.Name], r.left[v.Name], r.allBytes = cmp.Or(name, v.Name), v.Snapshots+1, r.allBytes+v.MappedBytes
		}
		all = append(all, v.Name)
	}
	for _, name := range slices.Sorted(maps.Keys(r.spec.Volumes)) {
		if r.names[name] == "" {
			return refuse(ErrNotFound, "the backup has no volume %.80q: it has %.400s", name, fmt.Sprint(all))
		}
	}
	return locked(r.pool, r.checkNames)
}

func (r *restoration) checkNames() error {
	names := slices.Sorted(maps.Values(r.names))
	for i, name := range names {
		switch err := CheckName(name); {
		case err != nil:
			return err
		case i > 0 && names[i-1] == name:
			return refuse(ErrInvalid, "two volumes cannot both be restored as %q", name)
		case r.pool.volumes.byName[name] != nil:
			return refuse(ErrExists, "volume %q exists already: restore it under another name with --volume NAME=NEW, or rename the one there is", name)
		}
	}
	return nil
}

func (r *restoration) beginVolume(body []byte) error {
	p := r.pool
	base, a, err := decodeArchived(body, len(r.group))
	if err != nil {
		return err
	}
	if len(r.spec.Volumes) == 0 && r.left[a.Family] == 0 { // All are wanted, and the summary lacks this one.
		return fields.ErrMalformed
	}
	// Only the last group has several families. One that is not wanted may still have the chunks of a later one.
	if r.skipping = len(r.left) == 0 || r.left[a.Family] == 0 && !a.Shares; r.skipping {
		return nil
	}
	if r.left[a.Family]--; r.left[a.Family] <= 0 {
		delete(r.left, a.Family)
	}
	if a.Objectives.Tiering == TieringSSD && !p.sizes().holdsData(raid.SSD) {
		a.Objectives.Tiering = TieringLocal
	}
	from := new(tree.Tree)
	if base > 0 {
		from = &r.group[base-1].tree
	}
	return p.change(func() error {
		if err := cmp.Or(p.admit(0), p.admitVolumes(1), p.forest.FetchRoot(from)); err != nil {
			return err
		}
		region, err := p.regionFor(a.Objectives)
		if err != nil {
			return err
		}
		v, err := p.addVolume(volumeRecord{Deleted: true, Region: region, SizeBytes: a.Record.SizeBytes, SectorBytes: a.Record.SectorBytes})
		if err == nil {
			v.holds, v.tree.Root = 1, p.forest.Share(from)
			r.group, r.built = append(r.group, restored{v, a}), append(r.built, restored{v, a})
		}
		return err
	})
}
