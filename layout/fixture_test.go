package layout

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/slabd/slabd/internal/simdev"
	"github.com/slabd/slabd/raid"
)

// fixture is a pool on simulated devices. It has no background goroutines
// unless a test starts them.
type fixture struct {
	*Pool
	t       testing.TB
	machine *simdev.Machine
	devices []*simdev.Device
	members []raid.Member
	index   *memoryIndex
	options Options
	// fake is the cloud, if a test has added one, and backups counts those made in it.
	fake    *fakeCloud
	backups uint32
}

func newFixture(t testing.TB, devices int, deviceBytes int64, shape raid.Shape) *fixture {
	t.Helper()
	return newTieredFixture(t, slices.Repeat([]int64{deviceBytes >> 20}, devices), nil, shape)
}

var autoShape = raid.Shape{Data: raid.Auto, Parity: raid.Auto}

func newTieredFixture(t testing.TB, ssdMiB, hddMiB []int64, shape raid.Shape) *fixture {
	t.Helper()
	f := &fixture{t: t, machine: simdev.NewMachine(1), options: Options{Log: slog.New(slog.DiscardHandler)}}
	f.index = newMemoryIndex(f.machine)
	for i, size := range slices.Concat(ssdMiB, hddMiB) {
		f.devices = append(f.devices, f.machine.NewDevice(size<<20))
		f.members = append(f.members, raid.Member{Path: fmt.Sprint("d", i), Device: f.devices[i]})
		if i >= len(ssdMiB) {
			f.members[i].Tier = raid.HDD
		}
	}
	_, err := Create(f.members, shape)
	f.must(err)
	f.must(f.open())
	t.Cleanup(func() { f.background.stop() })
	return f
}

// smallPool is five of the smallest devices at 4+1.
func smallPool(t testing.TB) *fixture {
	return newFixture(t, 5, raid.MinDeviceBytes, raid.Shape{Data: 4, Parity: 1})
}

func (f *fixture) must(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

func (f *fixture) without(absent ...int) []raid.Member {
	return slices.DeleteFunc(slices.Clone(f.members), func(m raid.Member) bool {
		return slices.ContainsFunc(absent, func(i int) bool { return m.Path == f.members[i].Path })
	})
}

func (f *fixture) open(absent ...int) error {
	p, err := open(f.without(absent...), f.options, f.index.open)
	if err == nil {
		f.Pool = p
	}
	if err == nil && f.fake != nil {
		f.UseCloud(f.fake)
	}
	return err
}

func (f *fixture) cutPower() {
	f.machine.CutAfter(1)
	_ = f.machine.Step() // It fails, and the power is off.
	f.background.stop()
	f.machine.Reboot()
}

func (f *fixture) crash(absent ...int) {
	f.t.Helper()
	f.cutPower()
	f.must(f.open(absent...))
}

func (f *fixture) create(name string, sizeBytes int64) *Disk {
	f.t.Helper()
	return f.createWith(name, sizeBytes, ObjectiveChanges{})
}

func (f *fixture) createWith(name string, sizeBytes int64, objectives ObjectiveChanges) *Disk {
	f.t.Helper()
	_, err := f.CreateVolume(VolumeSpec{Name: name, SizeBytes: sizeBytes, Objectives: objectives})
	f.must(err)
	return f.attach(name)
}

func (f *fixture) attach(name string) *Disk {
	f.t.Helper()
	d, err := f.Attach(name)
	f.must(err)
	return d
}

func (f *fixture) put(d *Disk, data []byte, offset int64) {
	f.t.Helper()
	_, err := d.WriteAt(data, offset)
	f.must(err)
}

func (f *fixture) expect(d *Disk, want []byte, offset int64) {
	f.t.Helper()
	got := make([]byte, len(want))
	_, err := d.ReadAt(got, offset)
	f.must(err)
	if !bytes.Equal(got, want) {
		f.t.Fatalf("%d bytes at %d read wrong", len(want), offset)
	}
}

func (f *fixture) wait() {
	f.t.Helper()
	f.must(f.Wait(context.Background(), nil))
}

// report closes the pool and checks it.
func (f *fixture) report(absent ...int) Report {
	f.t.Helper()
	f.must(f.Close())
	report, err := check(context.Background(), f.without(absent...), f.options, f.index.open, nil)
	f.must(err)
	return report
}

func (f *fixture) expectSound() {
	f.t.Helper()
	if report := f.report(); len(report.Problems) > 0 {
		f.t.Fatal(report.Problems)
	}
}

// findBlock is the device and offset at which a raw block is stored.
func (f *fixture) findBlock(data []byte) (device int, offset int64) {
	f.t.Helper()
	for i, d := range f.devices {
		if at := d.Find(func(page []byte) bool { return bytes.Equal(page, data[:blockBytes]) }); at >= 0 {
			return i, at
		}
	}
	f.t.Fatal("no device has the block")
	return 0, 0
}

func (f *fixture) writtenBytes() (n int64) {
	for _, d := range f.devices {
		n += d.Counts().WrittenBytes
	}
	return n
}

func (f *fixture) allocatedBytes() (n int64) {
	for _, d := range f.devices {
		n += d.AllocatedBytes()
	}
	return n
}

// noise is incompressible data that depends on its seed alone.
func noise(seed uint64, length int) []byte {
	b := make([]byte, length)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16), byte(seed >> 24)}).Read(b) // It cannot fail.
	return b
}

// longAndSerial keeps a test out of the short run, which is the race detector's.
func longAndSerial(t *testing.T) {
	if testing.Short() {
		t.Skip("it has no goroutines to race")
	}
}
