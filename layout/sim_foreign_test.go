package layout

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/slabd/slabd/internal/simdev"
)

var errAway = errors.New("the source is away")

// simLUN is a foreign disk with a volatile cache of its own, which it loses when the power fails or it restarts.
type simLUN struct {
	w       *world
	id      uint32
	durable []byte
	cached  []byte
	// original is what an overlay's source must stay.
	original []byte
	away     bool
	// unsure says that it has restarted since the last Sync.
	unsure bool
	during func()
}

func (l *simLUN) call(changes bool) error {
	if l.during != nil {
		l.during()
	}
	if l.w.machine.Off() || changes && l.w.machine.Step() != nil {
		return simdev.ErrOff
	}
	if l.away {
		return errAway
	}
	return nil
}

func (l *simLUN) Read(p []byte, offset int64) error {
	err := l.call(false)
	if err == nil {
		copy(p, l.cached[offset:][:len(p)])
	}
	return err
}

func (l *simLUN) Write(p []byte, offset int64) error {
	if offset%sectorBytes != 0 || len(p)%sectorBytes != 0 || l.original != nil {
		panic("a write that is not of whole sectors, or to an overlay's source")
	}
	err := l.call(true)
	if err == nil {
		copy(l.cached[offset:][:len(p)], p)
	}
	return err
}

func (l *simLUN) Zero(offset, length int64) error { return l.Write(make([]byte, length), offset) }

func (l *simLUN) Sync() error {
	err := l.call(true)
	if err == nil && l.unsure {
		l.unsure, err = false, errAway
	}
	if err == nil {
		copy(l.durable, l.cached)
	}
	return err
}

func (l *simLUN) Holes(offset, length int64, yield func(int64, bool) bool) error {
	err := l.call(false)
	for end := offset + length; offset < end && err == nil; {
		start := offset &^ (blockBytes - 1)
		b := l.cached[start:min(start+blockBytes, int64(len(l.cached)))]
		next := min(start+blockBytes, end)
		if !yield(next-offset, bytes.Equal(b, zeros[:len(b)])) {
			break
		}
		offset = next
	}
	return err
}

func (l *simLUN) Close() error { return nil }

// loseCache keeps or loses each unsynced sector.
func (l *simLUN) loseCache() {
	for n := range len(l.cached) / sectorBytes {
		if !bytes.Equal(sector(l.cached, n), sector(l.durable, n)) && l.w.random.IntN(2) == 0 {
			copy(sector(l.durable, n), sector(l.cached, n))
		}
	}
	copy(l.cached, l.durable)
}

func (w *world) importLUN() error {
	if len(w.volumes) >= 5 || w.seed%3 == 0 || len(w.pool.sources) >= 2 {
		return nil
	}
	m := &model{name: w.newName(), data: make([]byte, w.newLength())}
	for part := range slices.Chunk(m.data, len(w.buf)) {
		if w.random.IntN(4) > 0 {
			copy(part, w.makeData(len(part)))
		}
	}
	lun, spec := &simLUN{w: w, durable: slices.Clone(m.data), cached: slices.Clone(m.data)}, SourceSpec{Name: m.name, SizeBytes: m.size()}
	if spec.InPlace, spec.Objectives = w.random.IntN(4) > 0, w.someObjectives(); !spec.InPlace {
		lun.original = slices.Clone(m.data)
	}
	return w.command(func() error { _, err := w.pool.Import(spec, lun); return err }, func() bool { return w.exists(m.name) }, func() {
		w.adopt(m)
		lun.id, w.luns = m.disk.volume.record.Source, append(w.luns, lun)
		w.pool.UseLUN(lun.id, lun)
	})
}

// onSource runs work on a foreign volume, whose source may restart or go away in the middle of it.
func onSource(work func(*world, *model, *simLUN) error) func(*world) error {
	return func(w *world) error {
		m := w.pick(func(m *model) bool { return isVolume(m) && m.disk.volume.record.Source != 0 })
		if m == nil {
			return nil
		}
		lun := w.luns[slices.IndexFunc(w.luns, func(l *simLUN) bool { return l.id == m.disk.volume.record.Source })]
		calls, fault, struck := w.random.IntN(40), w.random.IntN(6), false
		lun.during = func() {
			if calls--; calls == 0 && fault < 2 {
				lun.loseCache()
				lun.unsure, lun.away, struck = true, fault == 0, true
				w.tally["source restarted"]++
			}
			w.meddle()
		}
		if w.random.IntN(4) == 0 {
			w.machine.CutAfter(1 + w.random.IntN(40))
		}
		err := work(w, m, lun)
		lun.away, lun.unsure, lun.during = false, false, nil
		if errors.Is(err, ErrInvalid) || struck && errors.Is(err, errAway) {
			return nil
		}
		return w.allowFull(err)
	}
}

func (w *world) destage(m *model, lun *simLUN) error {
	if w.random.IntN(2) == 0 {
		return w.pool.Destage(context.Background(), m.name, nil)
	}
	w.meddling = false
	if err := w.durably(func() error { return w.pool.Destage(context.Background(), m.name, nil) }); err != nil {
		return err
	}
	w.tally["destaged"]++
	return lun.expect(m.data)
}

func (l *simLUN) expect(data []byte) error {
	if !bytes.Equal(l.durable, data) {
		return fmt.Errorf("%w: source %d is not what its volume is", errWrongData, l.id)
	}
	return nil
}

func (w *world) tendSource(m *model, _ *simLUN) error {
	s, turns := w.pool.sources[m.disk.volume.record.Source], w.random.IntN(3)
	more := func() bool { turns--; return turns > 0 }
	if s.Migrating {
		return w.pool.migrateSource(context.Background(), s, more)
	}
	return w.pool.destage(context.Background(), s, more)
}

func (w *world) migrateSource(m *model, _ *simLUN) error {
	if w.random.IntN(3) == 0 {
		return w.pool.StopMigration(context.Background(), m.name)
	}
	err := w.pool.Migrate(context.Background(), m.name, 0, nil)
	if err == nil {
		w.tally["migrated"]++
	}
	return err
}

func (w *world) release(m *model, lun *simLUN) error {
	if w.tight || w.hostFull || w.shrunk {
		return nil // It might give up only the snapshots.
	}
	family := append(w.snapshotsOf(m), m)
	if err := w.flush(); err != nil {
		return err
	}
	gone := func() bool { return !w.exists(m.name) }
	err := w.command(w.detached(func() error { return w.pool.Release(context.Background(), m.name, nil) }, family...), gone, func() { w.forget(family...) })
	if !gone() || w.machine.Off() {
		return err
	}
	w.forget(family...)
	w.tally["released"]++
	return errors.Join(err, lun.expect(m.data))
}
