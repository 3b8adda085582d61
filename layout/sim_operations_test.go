package layout

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"syscall"
	"time"

	"github.com/slabd/slabd/internal/simdev"
)

type operation struct {
	name   string
	weight int
	// background operations change no volume's data, so writes may overlap them.
	background bool
	run        func(*world) error
}

var simOperations = []operation{
	{"write", 300, false, onVolume((*world).write)},
	{"fill", 12, false, onVolume((*world).fill)},
	{"trim", 40, false, onVolume((*world).trim)},
	{"read", 60, false, onVolume((*world).read)},
	{"block status", 10, false, onVolume((*world).blockStatus)},
	{"flush", 90, true, (*world).flush},
	{"place", 15, true, func(w *world) error { return w.allowFull(w.pool.placeDue(context.Background())) }},
	{"point", 20, true, func(w *world) error { return w.allowFull(w.pool.checkpoint(ifChanged)) }},
	{"move", 25, true, (*world).move},
	{"delete step", 15, true, func(w *world) error { _, err := w.pool.deleteStep(nil); return w.allowFull(err) }},
	{"rebase", 8, true, (*world).rebase},
	{"discard", 8, true, func(w *world) error { return w.pool.tendDevices(context.Background()) }},
	{"reclaim", 4, true, func(w *world) error { return w.allowFull(w.pool.Reclaim(context.Background(), nil)) }},
	{"create", 8, false, (*world).create},
	{"delete", 3, false, onVolume((*world).delete)},
	{"resize", 4, false, onVolume((*world).resize)},
	{"rename", 3, false, onVolume((*world).rename)},
	{"copy", 40, false, onVolume((*world).copyData)},
	{"share", 15, false, onVolume((*world).share)},
	{"atomic write", 20, false, onVolume((*world).update)},
	{"snapshot", 14, false, onVolume((*world).snapshot)},
	{"clone", 6, false, onSnapshot((*world).clone)},
	{"rollback", 4, false, onSnapshot((*world).rollback)},
	{"delete a snapshot", 5, false, onSnapshot((*world).deleteSnapshot)},
	{"measure and delete", 3, false, onSnapshot((*world).measuredDelete)},
	{"read a snapshot", 15, false, onSnapshot((*world).read)},
	{"write to a snapshot", 1, false, onSnapshot((*world).writeSnapshot)},
	{"diff", 4, false, onSnapshot((*world).diff)},
	{"set objectives", 8, false, onVolume((*world).setObjectives)},
	{"upkeep", 14, true, (*world).keepUp},
	{"read at random", 8, false, onVolume((*world).readAtRandom)},
	{"tend local tiers", 8, true, (*world).tendLocalTiers},
	{"move a volume", 10, true, inCloud((*world).moveVolume)},
	{"send cold slabs", 20, true, inCloud((*world).sendCold)},
	{"evict", 4, true, inCloud((*world).evict)},
	{"repack", 8, true, inCloud((*world).repack)},
	{"tend objects", 14, true, inCloud((*world).tendObjects)},
	{"trim and collect", 3, false, inCloud((*world).trimAndCollect)},
	{"evacuate", 3, true, inCloud((*world).evacuate)},
	{"back up", 12, true, inCloud((*world).backUp)},
	{"restore beside", 4, false, inCloud((*world).restoreBeside)},
	{"restore elsewhere", 3, false, inCloud((*world).restoreElsewhere)},
	{"import", 10, false, (*world).importLUN},
	{"destage", 20, true, onSource((*world).destage)},
	{"tend a source", 14, true, onSource((*world).tendSource)},
	{"migrate", 3, true, onSource((*world).migrateSource)},
	{"release", 2, false, onSource((*world).release)},
	{"realign", 16, true, (*world).realign},
	{"scrub", 4, true, (*world).scrub},
	{"doom others", 4, true, (*world).doomOthers},
	{"fail a device", 3, true, (*world).failDevice},
	{"readmit", 6, true, (*world).readmit},
	{"change devices", 8, true, (*world).changeDevices},
	{"kill", 2, false, (*world).kill},
	{"restart", 3, false, (*world).restart},
	{"crash", 6, false, (*world).crash},
	{"light the fuse", 25, false, func(w *world) error { w.machine.CutAfter(1 + w.random.IntN(40)); return nil }},
	{"damage", 15, false, (*world).damage},
	{"damage the index", 2, false, func(w *world) error { w.index.damaged = true; return nil }},
	{"fill the host", 2, false, (*world).fillHost},
	{"time passes", 5, false, func(*world) error { time.Sleep(time.Minute); return nil }},
}

func (w *world) pickOperation() operation {
	total := 0
	for _, op := range simOperations {
		total += op.weight
	}
	n := w.random.IntN(total)
	for _, op := range simOperations {
		if n -= op.weight; n < 0 {
			return op
		}
	}
	panic("unreachable")
}

func isVolume(m *model) bool { return !m.isSnapshot() }

// pick returns one of the models that match, or nil.
func (w *world) pick(match func(*model) bool) *model {
	list := slices.DeleteFunc(slices.Clone(w.volumes), func(m *model) bool { return !match(m) })
	if len(list) == 0 {
		return nil
	}
	return list[w.random.IntN(len(list))]
}

func onVolume(run func(*world, *model) error) func(*world) error {
	return func(w *world) error {
		if m := w.pick(isVolume); m != nil {
			return run(w, m)
		}
		return w.create()
	}
}

// allowFull lets a lack of space pass where there may be one.
func (w *world) allowFull(err error) error {
	if errors.Is(err, syscall.ENOSPC) && (w.tight || w.hostFull || w.shrunk) {
		w.tally["no space"]++
		return nil
	}
	return err
}

// span picks bytes of a volume's model, aligned to blocks, to sectors or to nothing.
func (w *world) span(m *model) (offset, length int) {
	limit := []int{blockBytes, blockBytes, 32 << 10, 256 << 10, len(w.buf)}[w.random.IntN(5)]
	unit := []int{blockBytes, blockBytes, blockBytes, sectorBytes, 1}[w.random.IntN(5)]
	offset = w.random.IntN(len(m.data)) / unit * unit
	return offset, min((w.random.IntN(limit)/unit+1)*unit, len(m.data)-offset)
}

// makeData returns blocks that are random, repetitive, seen before or zero.
func (w *world) makeData(length int) []byte {
	data := w.buf[:length]
	_, _ = w.content.Read(data) // It cannot fail.
	for b := range slices.Chunk(data, blockBytes) {
		switch kind := w.random.IntN(16); {
		case kind == 0:
			clear(b)
		case kind < 3:
			copy(b, bytes.Repeat([]byte{byte(1 + w.random.IntN(40))}, len(b)))
		case kind < 6 && !w.tight:
			clear(b[w.random.IntN(len(b)):])
		}
	}
	return data
}

// apply makes a change to a volume and its model. If it is refused, each sector is old or new.
func (w *world) apply(m *model, offset int, data []byte, do func() error) error {
	w.changes++
	w.note("  %s: %d bytes at %d", m.name, len(data), m.base+int64(offset))
	m.change(w.changes, offset, data)
	err := do()
	if err == nil || w.allowFull(err) != nil {
		return err
	}
	for at, end := offset, offset+len(data); at < end; at += len(w.buf) {
		if err := m.adopt(at, min(len(w.buf), end-at), w.changes, w.scratch); err != nil {
			return err
		}
	}
	return nil
}

func (w *world) writeAt(m *model, offset, length int) error {
	return w.writeData(m, offset, w.makeData(length))
}

func (w *world) writeData(m *model, offset int, data []byte) error {
	return w.apply(m, offset, data, func() (err error) {
		if at := m.base + int64(offset); !m.disk.TryWriteAt(data, at) {
			_, err = m.disk.WriteAt(data, at)
		}
		return err
	})
}

func (w *world) write(m *model) error {
	offset, length := w.span(m)
	return w.writeAt(m, offset, length)
}

func (w *world) fill(m *model) (err error) {
	for at := w.random.IntN(len(m.data)) &^ (blockBytes - 1) / 2; at < len(m.data) && err == nil; at += len(w.buf) {
		err = w.writeAt(m, at, min(len(w.buf), len(m.data)-at))
	}
	return err
}

// meddle writes a block in the middle of background work, if that needs no waiting.
func (w *world) meddle() {
	if !w.meddling || len(w.volumes) == 0 || w.random.IntN(8) > 0 {
		return
	}
	m := w.pick(isVolume)
	offset, data := w.random.IntN(len(m.data)/blockBytes)*blockBytes, w.makeData(blockBytes)
	if m.disk.TryWriteAt(data, m.base+int64(offset)) {
		w.changes++
		m.change(w.changes, offset, data)
		w.tally["write during background work"]++
	}
}

func (w *world) trim(m *model) error {
	offset, length := w.span(m)
	start := m.base + int64(offset)
	switch w.random.IntN(24) {
	case 0: // From the volume's start, which covers whole pages of every level.
		start, offset, length = 0, 0, offset+length
	case 1:
		length = len(m.data) - offset
	}
	clearSpan := m.disk.Trim
	if w.random.IntN(3) == 0 {
		clearSpan = m.disk.Zero
	}
	return w.apply(m, offset, make([]byte, length), func() error { return clearSpan(start, m.base+int64(offset+length)-start) })
}

func (w *world) read(m *model) error {
	offset, length := w.span(m)
	got, at := w.scratch[:length], m.base+int64(offset)
	if !m.disk.TryReadAt(got, at) {
		if _, err := m.disk.ReadAt(got, at); err != nil {
			return err
		}
	}
	if !bytes.Equal(got, m.data[offset:][:length]) {
		return fmt.Errorf("%w: %d bytes at %d of %s", errWrongData, length, at, m.name)
	}
	return nil
}

// blockStatus checks that exactly the blocks of zeros are reported as such.
func (w *world) blockStatus(m *model) (wrong error) {
	at, mapped := 0, int64(0)
	err := m.disk.BlockStatus(m.base, int64(len(m.data)), func(length int64, _, zero bool) bool {
		for b := range slices.Chunk(m.data[at:][:length], blockBytes) {
			if bytes.Equal(b, zeros[:len(b)]) != zero {
				wrong = fmt.Errorf("%w: the status of %d bytes at %d of %s", errWrongData, length, at, m.name)
			} else if !zero {
				mapped += blockBytes
			}
		}
		at += int(length)
		return true
	})
	if info, _ := w.pool.Volume(m.name); err == nil && (at != len(m.data) || info.MappedBytes != mapped && info.Source == 0) {
		err = fmt.Errorf("%w: block status covers %d of %d bytes, and maps %d of %d", errWrongData, at, len(m.data), mapped, info.MappedBytes)
	}
	return errors.Join(err, wrong)
}

// durably runs something after which all earlier changes are durable.
func (w *world) durably(do func() error) error {
	number := w.changes
	if err := do(); err != nil {
		return err
	}
	for _, m := range w.volumes {
		m.flushed(number)
	}
	return nil
}

func (w *world) flush() error { return w.durably(w.pool.flush) }

func (w *world) move() error {
	moved, err := w.pool.move([]appetite{mostlyDead, halfDead, anyGain, anyGain}[w.random.IntN(4)], math.MaxUint64)
	if moved {
		w.tally["moved"]++
	}
	return w.allowFull(err)
}

func (w *world) rebase() error {
	if w.random.IntN(4) == 0 {
		w.pool.catalog.WantRebase()
	}
	if w.pool.catalog.RebaseDue() {
		w.tally["rebased"]++
	}
	if w.random.IntN(2) == 0 {
		return w.allowFull(w.pool.catalog.Rebase(context.Background())) // A later point adopts it.
	}
	return w.allowFull(w.pool.rebase(context.Background()))
}

// command runs an administrative command. If the power fails, it has happened whole or not at all.
func (w *world) command(do func() error, happened func() bool, apply func()) error {
	err := w.durably(do)
	if err == nil {
		apply()
	} else if w.machine.Off() {
		w.undecided = func() {
			if happened() {
				apply()
			}
		}
	}
	return w.allowFull(err)
}

func (w *world) exists(name string) bool {
	_, err := w.pool.volumes.findAny(name)
	return err == nil
}

func (w *world) newName() string {
	w.names++
	return fmt.Sprint("v", w.names)
}

func (w *world) newLength() int {
	if w.tight {
		return 24 << 20
	}
	return 1<<20 + w.random.IntN(8<<10)*sectorBytes
}

func (w *world) maxModels() int {
	if w.tight {
		return 4
	}
	return 7
}

func (w *world) create() error {
	if len(w.volumes) >= 4 {
		return nil
	}
	// The bases put the data across the edges of pages at each level.
	bases := []int64{0, 0, 63 << 20, 8<<30 - 1<<20, 1<<40 - 1<<20, maxVolumeBytes - 32<<20}
	m := &model{name: w.newName(), base: bases[w.random.IntN(len(bases))], data: make([]byte, w.newLength())}
	objectives := w.someObjectives()
	return w.command(func() error {
		_, err := w.pool.CreateVolume(VolumeSpec{Name: m.name, SizeBytes: m.size(), Objectives: objectives})
		return err
	}, func() bool { return w.exists(m.name) }, func() { w.adopt(m) })
}

func (w *world) adopt(m *model) {
	m.disk, _ = w.pool.Attach(m.name) // Using a nil disk fails the test.
	w.volumes = append(w.volumes, m)
}

// detached runs a command that hosts must be off for.
func (w *world) detached(do func() error, models ...*model) func() error {
	return func() error {
		for _, m := range models {
			m.disk.release()
		}
		err := do()
		for _, m := range models {
			if disk, attachErr := w.pool.Attach(m.name); attachErr == nil {
				m.disk = disk
			}
		}
		return err
	}
}

func (w *world) delete(m *model) error {
	family := append(w.snapshotsOf(m), m)
	return w.command(w.detached(func() error { return w.pool.DeleteVolume(m.name, true) }, family...),
		func() bool { return !w.exists(m.name) }, func() { w.forget(family...) })
}

func (w *world) rename(m *model) error {
	name := w.newName()
	return w.command(func() error { return w.pool.RenameVolume(m.name, name) }, func() bool { return w.exists(name) }, func() {
		for _, member := range append(w.snapshotsOf(m), m) {
			member.name = name + member.name[len(m.name):]
		}
	})
}

func (w *world) resize(m *model) error {
	if s := w.pool.sources[uint32(m.disk.volume.id)]; s != nil && s.InPlace {
		return nil
	}
	length := w.newLength() - w.random.IntN(3)*sectorBytes
	size, keep := m.base+int64(length), min(length, len(m.data))
	resize := w.detached(func() error { return w.pool.ResizeVolume(m.name, size, true) }, m)
	var refusal error
	return w.apply(m, keep, make([]byte, len(m.data)-keep), func() error {
		err := w.command(func() error { refusal = resize(); return refusal },
			func() bool { info, _ := w.pool.Volume(m.name); return info.SizeBytes == size },
			func() { m.resize(size) })
		return errors.Join(err, refusal)
	})
}

func (w *world) restart() error {
	if err := w.durably(w.pool.Close); err != nil || w.machine.Off() {
		return err
	}
	w.machine.CutAfter(0)
	if w.random.IntN(2) == 0 {
		w.reboot()
	}
	if err := w.check(); err != nil {
		return err
	}
	return w.open()
}

// kill ends the process and not the power, so what was not synced is still there, for now.
func (w *world) kill() error { return w.open() }

func (w *world) damage() error {
	if len(w.doomed) == 0 {
		return nil
	}
	n := w.doomed[w.random.IntN(len(w.doomed))]
	d, kind := w.devices[n], w.random.IntN(24)
	w.note("  device %d, kind %d", n, kind)
	w.tally["damage"]++
	switch {
	case kind < 10:
		for range 40 {
			d.FlipBit(d.UsedOffset())
		}
	case kind < 15:
		for range 20 {
			d.Spoil(d.UsedOffset())
		}
	default:
		d.SetFaults([]simdev.Faults{
			{}, {Vanished: true}, {Uncached: true}, {MisdirectNextWrite: true}, {MisdirectNextWrite: true},
			{FailNextSync: true}, {FailWrites: true}, {FailReads: true}, {FailReads: true, FailWrites: true},
		}[kind-15])
	}
	return nil
}

func (w *world) fillHost() error {
	if w.random.IntN(2) == 0 {
		w.machine.LimitRoom(-1)
		return nil
	}
	w.hostFull = true
	w.machine.LimitRoom(w.random.Int64N(4 << 20))
	return nil
}
