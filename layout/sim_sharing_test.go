package layout

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/slabd/slabd/raid"
)

func (m *model) isSnapshot() bool { return strings.Contains(m.name, "@") }

func (m *model) copyAs(name string) *model {
	return &model{name: name, base: m.base, data: slices.Clone(m.data)}
}

func (w *world) snapshotsOf(m *model) []*model {
	return slices.DeleteFunc(slices.Clone(w.volumes), func(s *model) bool { return !strings.HasPrefix(s.name, m.name+"@") })
}

func (w *world) volumeOf(s *model) *model {
	return w.volumes[slices.IndexFunc(w.volumes, func(m *model) bool { return strings.HasPrefix(s.name, m.name+"@") })]
}

func (w *world) forget(gone ...*model) {
	w.volumes = slices.DeleteFunc(w.volumes, func(m *model) bool { return slices.Contains(gone, m) })
}

func onSnapshot(run func(*world, *model) error) func(*world) error {
	return func(w *world) error {
		if s := w.pick((*model).isSnapshot); s != nil {
			return run(w, s)
		}
		return nil
	}
}

func (w *world) someObjectives() (c ObjectiveChanges) {
	flip := func() *bool { return []*bool{nil, new(true), new(false)}[w.random.IntN(3)] }
	c.Compression, c.Dedup = flip(), flip()
	c.Layout = []*int{nil, new(0), new(60), new(100)}[w.random.IntN(4)]
	if w.pool.sizes().dataTiers[0] == raid.SSD {
		c.Tiering = []*Tiering{nil, nil, new(TieringSSD), new(TieringAuto)}[w.random.IntN(4)]
	}
	if w.cloud != nil && w.random.IntN(3) > 0 {
		if c.Tiering = new(policies[w.random.IntN(4)]); *c.Tiering != TieringCloud {
			c.Cooling = new(time.Duration(w.random.IntN(3)) * 50 * time.Second)
		}
	}
	return c
}

// snapshot takes snapshots of one volume or two, which exist together or not at all.
func (w *world) snapshot(m *model) error {
	if len(w.volumes) >= w.maxModels() {
		return nil
	}
	copies := []*model{m.copyAs(m.name + "@" + w.newName())}
	if other := w.pick(isVolume); w.random.IntN(3) == 0 {
		copies = append(copies, other.copyAs(other.name+"@"+w.newName()))
	}
	var names []string
	for _, s := range copies {
		names = append(names, s.name)
	}
	return w.command(func() error { _, err := w.pool.CreateSnapshots(names); return err },
		func() bool { return w.exists(names[0]) }, func() {
			for _, s := range copies {
				w.adopt(s)
			}
		})
}

func (w *world) clone(s *model) error {
	if len(w.volumes) >= w.maxModels() {
		return nil
	}
	m, changes := s.copyAs(w.newName()), w.someObjectives()
	return w.command(func() error { _, err := w.pool.Clone(s.name, m.name, changes); return err },
		func() bool { return w.exists(m.name) }, func() { w.adopt(m) })
}

func (w *world) deleteSnapshot(s *model) error {
	return w.command(w.detached(func() error { return w.pool.DeleteSnapshot(s.name) }, s),
		func() bool { return !w.exists(s.name) }, func() { w.forget(s) })
}

func (w *world) rollback(s *model) error {
	m := w.volumeOf(s)
	sameRoot := func() bool {
		a, _ := w.pool.volumes.findAny(s.name)
		b, _ := w.pool.volumes.findAny(m.name)
		return a.tree.Root == b.tree.Root && a.record.SizeBytes == b.record.SizeBytes
	}
	return w.command(w.detached(func() error { return w.pool.Rollback(s.name) }, m), sameRoot,
		func() { m.data, m.earlier = slices.Clone(s.data), nil })
}

func (w *world) writeSnapshot(s *model) error {
	if _, err := s.disk.WriteAt([]byte{1}, s.base); !errors.Is(err, syscall.EPERM) || s.disk.TryWriteAt([]byte{1}, s.base) {
		return fmt.Errorf("%w: writing to %s gave %w", errWrongData, s.name, err)
	}
	return nil
}

// diff checks that two snapshots are the same outside the changes that are listed.
func (w *world) diff(a *model) error {
	b := w.pick(func(m *model) bool {
		return m.isSnapshot() && m.base == a.base && m.disk.volume.record.Source == a.disk.volume.record.Source
	})
	length := max(len(a.data), len(b.data))
	from, to := append(slices.Clone(a.data), make([]byte, length-len(a.data))...), append(slices.Clone(b.data), make([]byte, length-len(b.data))...)
	for offset, more := int64(0), true; more; more = offset > 0 {
		changes, next, err := w.pool.Diff(a.name, b.name, offset, 1+w.random.IntN(100))
		if err != nil {
			return err
		}
		for _, c := range changes {
			copy(from[c.Offset-a.base:][:c.Length], to[c.Offset-a.base:])
		}
		if offset = next; a == b && len(changes) > 0 {
			return fmt.Errorf("%w: %s differs from itself", errWrongData, a.name)
		}
	}
	if !bytes.Equal(from, to) {
		return fmt.Errorf("%w: the diff of %s and %s lacks a change", errWrongData, a.name, b.name)
	}
	return nil
}

func (w *world) setObjectives(m *model) error {
	changes := w.someObjectives()
	return w.allowFull(w.durably(func() error { return w.pool.SetObjectives(m.name, changes) }))
}

func (w *world) keepUp() error { return w.allowFull(w.pool.keepUp(context.Background(), true)) }

// copyData writes what some volume holds, for dedup to find.
func (w *world) copyData(m *model) error {
	from := w.pick(func(*model) bool { return true })
	offset, length := w.span(m)
	start := w.random.IntN(len(from.data)) &^ (blockBytes - 1)
	data := w.buf[:copy(w.buf[:length], from.data[start:])]
	return w.writeData(m, offset&^(blockBytes-1), data)
}

// share copies from some volume or snapshot, perhaps the same one, inside the pool.
func (w *world) share(m *model) error {
	from := w.pick(func(*model) bool { return true })
	offset, length := w.span(m)
	start := w.random.IntN(len(from.data))
	if w.random.IntN(4) > 0 {
		start = min(start&^(blockBytes-1)+offset%blockBytes, len(from.data))
	}
	data := slices.Clone(from.data[start:min(start+length, len(from.data))])
	return w.apply(m, offset, data, func() error {
		return m.disk.CopyFrom(from.disk, from.base+int64(start), m.base+int64(offset), int64(len(data)))
	})
}

// update writes atomically, and has the model check after a crash that it is whole or absent.
func (w *world) update(m *model) error {
	offset, length := w.span(m)
	data := w.makeData(min(length, MaxAtomicBytes))
	old := slices.Clone(m.data[offset:][:len(data)])
	if err := w.flush(); err != nil {
		return err
	}
	err := w.apply(m, offset, data, func() error {
		return m.disk.Update(m.base+int64(offset), len(data), func(current []byte) bool {
			return bytes.Equal(current, old) && copy(current, data) > 0
		})
	})
	if err != nil || w.random.IntN(4) > 0 {
		return err
	}
	data = slices.Clone(data)
	w.machine.CutAfter(1 + w.random.IntN(4))
	_ = w.flush() // It may or may not get through.
	if err := w.crash(); err != nil {
		return err
	}
	if got := m.data[offset:][:len(data)]; !bytes.Equal(got, old) && !bytes.Equal(got, data) {
		return fmt.Errorf("%w: an atomic write to %s is torn", errWrongData, m.name)
	}
	return nil
}

// measuredDelete checks that deleting a snapshot frees exactly what was foretold.
func (w *world) measuredDelete(s *model) error {
	ctx := context.Background()
	if w.cloud != nil {
		return nil // A slot's share of an object is an estimate.
	}
	if err := errors.Join(w.pool.drain(), w.pool.finishDeletes(ctx, nil)); err != nil {
		return w.allowFull(err)
	}
	usage, err := w.pool.Usage(ctx, s.name)
	if err != nil {
		return err
	}
	before, err := w.storedBytes()
	if err == nil {
		err = w.deleteSnapshot(s)
	}
	if err = errors.Join(err, w.pool.finishDeletes(ctx, nil)); err != nil || w.exists(s.name) {
		return w.allowFull(err)
	}
	after, err := w.storedBytes()
	if err == nil && before-after != usage.Value.FreedBytes {
		return fmt.Errorf("%w: deleting %s freed %d bytes, not %d", errWrongData, s.name, before-after, usage.Value.FreedBytes)
	}
	return err
}

// storedBytes sums the live slots from the slabs' side.
func (w *world) storedBytes() (n int64, err error) {
	for _, s := range w.pool.chunks.Slabs.All() {
		chunks, err := w.pool.liveChunks(s)
		if err != nil {
			return 0, err
		}
		for _, c := range chunks {
			for _, slot := range c.Slots {
				n += int64(slot.Length)
			}
		}
	}
	return n, nil
}
