package layout

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/slabd/slabd/internal/simdev"
	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/raid"
)

// simBackup is a backup that exists, and what it must give back.
type simBackup struct {
	number  uint32
	stream  []byte
	volumes []*model
	// pinned says that a restore has borrowed from it.
	pinned bool
}

// inCloud runs work on a world that has a cloud, which may go away in the middle of it.
func inCloud(work func(*world) error) func(*world) error {
	return func(w *world) error {
		if w.cloud == nil {
			return nil
		}
		calls := w.random.IntN(40)
		w.cloud.during = func() {
			if calls--; calls == 0 {
				w.cloud.down = true
				w.tally["outage"]++
			}
			w.meddle()
		}
		if w.random.IntN(4) == 0 {
			w.machine.CutAfter(1 + w.random.IntN(60))
		}
		puts, fetches := w.cloud.puts, w.cloud.fetches
		err := work(w)
		w.tally["uploaded"] += w.cloud.puts - puts
		w.tally["downloaded"] += w.cloud.fetches - fetches
		down := w.cloud.down
		if w.cloud.down, w.cloud.during = false, nil; errors.Is(err, ErrObjectLost) {
			return fmt.Errorf("%w: %w", errWrongData, err)
		}
		if down && errors.Is(err, errOutage) && !errors.Is(err, errWrongData) {
			return nil
		}
		return w.allowFull(err)
	}
}

func (w *world) sendCold() error { return w.pool.sendCold(context.Background(), true) }

func (w *world) tendObjects() error {
	objects := len(w.cloud.objects)
	err := w.pool.tendObjects(context.Background(), true)
	if len(w.cloud.objects) < objects {
		w.tally["deleted objects"]++
	}
	return err
}

// trimAndCollect kills objects by a trim that is not flushed, and cuts the power once one has been deleted.
func (w *world) trimAndCollect() error {
	m := w.pick(isVolume)
	if m == nil {
		return nil
	}
	if err := w.pool.MoveVolume(context.Background(), m.name, CloudTier, nil); err != nil {
		return err
	}
	if err := w.apply(m, 0, make([]byte, len(m.data)), func() error { return m.disk.Trim(m.base, int64(len(m.data))) }); err != nil {
		return err
	}
	time.Sleep(w.cloud.terms.Retention)
	w.cloud.during = sync.OnceFunc(func() { w.machine.CutAfter(2 + w.random.IntN(8)) })
	return w.pool.deleteDead(context.Background(), 0)
}

// checkObjects expects that the pool knows every object, whenever it has stopped.
func (w *world) checkObjects() error {
	unknown := maps.Clone(w.cloud.objects)
	w.pool.Objects(func(o Object) { delete(unknown, keyOf(o)) })
	if len(unknown) > 0 {
		return fmt.Errorf("the pool has forgotten %d objects", len(unknown))
	}
	return nil
}

func (w *world) repack() error {
	puts := w.cloud.puts
	err := w.pool.repack(context.Background())
	w.tally["repacked"] += w.cloud.puts - puts
	return err
}

func (w *world) evict() error {
	left := 3
	_, err := w.pool.evict(context.Background(), func() int64 { left--; return int64(left) << 20 })
	return err
}

func (w *world) tendLocalTiers() error {
	err := w.pool.tendLocalTiers(context.Background(), true)
	if w.pool.Reads().Cache > 0 {
		w.tally["read from the cache"]++
	}
	return err
}

// readAtRandom heats a volume.
func (w *world) readAtRandom(m *model) error {
	for i := range 60 {
		at := i % 20 * 211 * blockBytes % len(m.data) &^ (blockBytes - 1)
		got := w.scratch[:min(blockBytes, len(m.data)-at)]
		if _, err := m.disk.ReadAt(got, m.base+int64(at)); err != nil {
			return err
		}
		if !bytes.Equal(got, m.data[at:][:len(got)]) {
			return fmt.Errorf("%w: the block at %d of %s", errWrongData, at, m.name)
		}
	}
	return nil
}

func (w *world) moveVolume() error {
	m, to := w.pick(isVolume), []Tier{SSD, HDD, CloudTier, CloudTier}[w.random.IntN(4)]
	if m == nil {
		return nil
	}
	w.note("  %s to %s", m.name, to)
	err := w.pool.MoveVolume(context.Background(), m.name, to, nil)
	if errors.Is(err, ErrInvalid) || errors.Is(err, syscall.ENOSPC) {
		return nil
	}
	return err
}

func (w *world) evacuate() error {
	from := uint32(1 + w.random.IntN(2))
	defer func() { w.cloud.best = 3 - from }()
	w.cloud.best = (3 - from) * uint32(w.random.IntN(2))
	err := w.pool.Evacuate(context.Background(), from, nil)
	if err != nil {
		return err
	}
	w.tally["evacuated"]++
	w.pool.eachObject(func(s *chunkmap.Slab) {
		if s.Object.Account == from && s.Live() > 0 {
			err = fmt.Errorf("%w: object %d is left in account %d", errWrongData, s.ID, from)
		}
	})
	return err
}

func (w *world) backUp() error {
	if len(w.backups) >= 2 {
		if i := slices.IndexFunc(w.backups, func(b *simBackup) bool { return !b.pinned }); i >= 0 {
			delete(w.cloud.kept, w.backups[i].number)
			w.backups = slices.Delete(w.backups, i, i+1)
		}
		return nil
	}
	w.lastBackup++
	b, spec := &simBackup{number: w.lastBackup}, BackupSpec{Account: uint32(1 + w.random.IntN(2)), Number: w.lastBackup}
	if m := w.pick(isVolume); m != nil && w.random.IntN(3) == 0 {
		spec.Volumes = []string{m.name}
	}
	for _, m := range w.volumes {
		if spec.Volumes == nil || m.family() == spec.Volumes[0] {
			b.volumes = append(b.volumes, m.copyAs(m.name))
		}
	}
	// Writes go on, but only once the instant has been captured.
	var stream bytes.Buffer
	w.meddling = false
	during := w.cloud.during
	w.cloud.during = func() { w.meddling = true; during() }
	w.cloud.kept[b.number] = spec.Account
	if _, err := w.pool.Backup(context.Background(), spec, &stream, nil); err != nil || w.machine.Off() {
		delete(w.cloud.kept, b.number)
		return err
	}
	w.tally["backed up"]++
	b.stream, w.backups = stream.Bytes(), append(w.backups, b)
	return nil
}

func (m *model) family() string { name, _, _ := strings.Cut(m.name, "@"); return name }

func (w *world) pickBackup() *simBackup {
	if len(w.backups) == 0 {
		return nil
	}
	return w.backups[w.random.IntN(len(w.backups))]
}

// restoreBeside restores one volume into the pool, under a new name.
func (w *world) restoreBeside() error {
	b := w.pickBackup()
	if b == nil || len(b.volumes) == 0 || len(w.volumes) >= w.maxModels() {
		return nil
	}
	old, name := b.volumes[w.random.IntN(len(b.volumes))].family(), w.newName()
	b.pinned = true
	return w.command(func() error {
		_, err := w.pool.Restore(context.Background(), RestoreSpec{map[string]string{old: name}, w.cloud.borrow}, bytes.NewReader(b.stream), nil)
		return err
	}, func() bool { return w.exists(name) }, func() {
		w.tally["restored beside"]++
		for _, m := range b.volumes {
			if m.family() == old {
				w.adopt(m.copyAs(name + m.name[len(old):]))
			}
		}
	})
}

// restoreElsewhere restores a backup on a new machine, as after a total loss.
func (w *world) restoreElsewhere() error {
	b := w.pickBackup()
	if b == nil {
		return nil
	}
	machine := simdev.NewMachine(1)
	members := []raid.Member{{Path: "new", Device: machine.NewDevice(raid.MinDeviceBytes)}}
	if _, err := Create(members, autoShape); err != nil {
		return err
	}
	index := newMemoryIndex(machine)
	p, err := open(members, w.options(), index.open)
	if err != nil {
		return err
	}
	cloud := newFakeCloud(machine)
	cloud.objects = w.cloud.objects
	p.UseCloud(cloud)
	if _, err := p.Restore(context.Background(), RestoreSpec{Borrow: cloud.borrow}, bytes.NewReader(b.stream), nil); err != nil {
		return fmt.Errorf("%w: backup %d: %w", errWrongData, b.number, err)
	}
	for _, m := range b.volumes {
		if m.disk, err = p.Attach(m.name); err == nil {
			err = w.compare(m, 0)
		}
		if err != nil {
			return fmt.Errorf("%w: backup %d: %w", errWrongData, b.number, err)
		}
	}
	w.tally["restored after total loss"]++
	if err := p.Close(); err != nil {
		return err
	}
	report, err := check(context.Background(), members, w.options(), index.open, nil)
	if len(report.Problems) > 0 {
		return fmt.Errorf("%w: backup %d: %v", errWrongData, b.number, report.Problems)
	}
	return err
}

// emptyCloud expects that with no volume and no backup left, no object is.
func (w *world) emptyCloud() error {
	if w.cloud == nil {
		return nil
	}
	clear(w.cloud.kept)
	if err := w.pool.Reclaim(context.Background(), nil); err != nil {
		return err
	}
	time.Sleep(w.cloud.terms.Retention + time.Second)
	if err := w.pool.Reclaim(context.Background(), nil); err != nil {
		return err
	}
	if n := len(w.cloud.objects); n > 0 {
		return fmt.Errorf("an empty pool has left %d objects", n)
	}
	return nil
}
