package layout

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/slabd/slabd/internal/simdev"
	"github.com/slabd/slabd/raid"
)

var errWrongData = errors.New("wrong data")

// world is one simulated history: a pool without background goroutines, on
// simulated devices, beside a model of what it must hold.
type world struct {
	random  *rand.Rand
	content *rand.ChaCha8
	machine *simdev.Machine
	devices []*simdev.Device
	tiers   []raid.Tier
	paths   []string
	// doomed devices may misbehave in any way. Parity covers them all.
	doomed   []int
	index    *memoryIndex
	oldIndex map[string][]byte

	// cloud is nil in a world that has none.
	cloud      *fakeCloud
	backups    []*simBackup
	lastBackup uint32
	luns       []*simLUN
	seed       uint64

	pool    *Pool
	volumes []*model
	// changes numbers the writes, and names the volumes.
	changes, names int
	// undecided settles a command that the power cut short.
	undecided func()
	// tight worlds may run out of space, and hostFull ones of room for their devices.
	tight, hostFull bool
	// shrunk worlds may have given up room that they need later.
	shrunk bool
	// meddling lets writes come between the device calls of background work.
	meddling bool

	buf, scratch []byte
	trace        []string
	tally        map[string]int
}

var simShapes = []struct {
	ssd, hdd int
	shape    raid.Shape
}{
	{1, 0, raid.Shape{Data: 1, Parity: 0}},
	{2, 0, raid.Shape{Data: 1, Parity: 1}},
	{3, 0, raid.Shape{Data: 2, Parity: 1}},
	{5, 0, raid.Shape{Data: 4, Parity: 1}},
	{6, 0, raid.Shape{Data: 4, Parity: 1}},
	{0, 5, raid.Shape{Data: 2, Parity: 2}},
	{3, 0, raid.Shape{Data: 1, Parity: 2}},
	{6, 0, raid.Shape{Data: 3, Parity: 3}},
	{1, 3, raid.Shape{Data: 2, Parity: 1}},
	{2, 3, raid.Shape{Data: 2, Parity: 1}},
	{2, 0, raid.Shape{Data: 2, Parity: 0}},
	{0, 2, raid.Shape{Data: 1, Parity: 1}},
}

func newWorld(seed uint64) (*world, error) {
	w := &world{
		random: rand.New(rand.NewPCG(seed, 1)), content: rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16)}),
		seed: seed, machine: simdev.NewMachine(seed), tally: map[string]int{},
		buf: make([]byte, 2<<20), scratch: make([]byte, 2<<20+2*sectorBytes),
	}
	w.index = newMemoryIndex(w.machine)
	kind := simShapes[w.random.IntN(len(simShapes))]
	for i := range kind.ssd + kind.hdd {
		w.devices = append(w.devices, w.machine.NewDevice(int64(64+4*w.random.IntN(3))<<20))
		w.tiers = append(w.tiers, raid.Tier(min(i/max(kind.ssd, 1)+1-min(kind.ssd, 1), 1)))
	}
	w.paths = make([]string, len(w.devices))
	w.doomed = w.random.Perm(len(w.devices))[:kind.shape.Parity]
	w.tight = kind.shape.Data == 1 && w.random.IntN(4) == 0
	w.note("%d ssd, %d hdd, %+v, doomed %v, tight %v", kind.ssd, kind.hdd, kind.shape, w.doomed, w.tight)
	w.machine.BeforeIO = w.meddle
	if seed%2 == 0 {
		w.cloud = newFakeCloud(w.machine)
		w.cloud.terms = Terms{time.Duration(w.random.IntN(2)) * 90 * time.Second, []int{0, 20, 90}[w.random.IntN(3)]}
	}
	if _, err := Create(w.members(nil), kind.shape); err != nil {
		return w, err
	}
	return w, w.open()
}

func (w *world) note(format string, args ...any) {
	w.trace = append(w.trace, fmt.Sprintf(format, args...))
}

// members offers the devices in a new order and under new names.
func (w *world) members(absent []int) (members []raid.Member) {
	for _, i := range w.random.Perm(len(w.devices)) {
		if !slices.Contains(absent, i) {
			w.paths[i] = fmt.Sprintf("d%d-%d", i, w.random.IntN(10))
			members = append(members, raid.Member{Path: w.paths[i], Tier: w.tiers[i], Device: w.devices[i]})
		}
	}
	return members
}

// someDoomed picks devices to be absent at a start.
func (w *world) someDoomed() []int {
	return slices.DeleteFunc(slices.Clone(w.doomed), func(int) bool { return w.random.IntN(12) > 0 })
}

func (w *world) options() Options {
	// The smaller cache holds a few pages, so that most steps miss.
	return Options{CacheBytes: []int64{768 << 10, 16 << 20}[w.random.IntN(2)], Recall: Recall{Reads: 10}, Log: slog.New(slog.DiscardHandler)}
}

// open recovers the pool, through any number of further power cuts, and compares it with the model.
func (w *world) open() (err error) {
	for {
		if w.random.IntN(3) == 0 {
			w.machine.CutAfter(1 + w.random.IntN(60))
		}
		absent := w.someDoomed()
		w.note("open without %v", absent)
		w.pool, err = open(w.members(absent), w.options(), w.index.open)
		if !w.machine.Off() {
			break
		}
		w.tally["cut in recovery"]++
		w.reboot()
	}
	w.machine.CutAfter(0)
	if err != nil {
		return fmt.Errorf("open: %w", err)
	}
	if w.pool.sizes().regionExtents = 2; w.cloud != nil {
		w.pool.UseCloud(w.cloud)
		if err := w.checkObjects(); err != nil {
			return err
		}
	}
	for _, lun := range w.luns {
		w.pool.UseLUN(lun.id, lun)
	}
	if w.undecided != nil {
		w.undecided()
		w.undecided = nil
	}
	return w.compareAll()
}

// reboot brings the power back, perhaps with the index lost or out of date.
func (w *world) reboot() {
	w.machine.Reboot()
	for _, lun := range w.luns {
		lun.loseCache()
	}
	switch w.random.IntN(8) {
	case 0:
		w.note("lose the index")
		w.index.values = map[string][]byte{}
		w.tally["lost index"]++
	case 1:
		w.note("go back to an old index")
		w.index.values, w.oldIndex = w.oldIndex, w.index.values
		if w.index.values == nil {
			w.index.values = map[string][]byte{}
		}
	case 2:
		w.oldIndex = maps.Clone(w.index.values)
	}
}

func (w *world) compareAll() error {
	if snapshots, _ := w.pool.Snapshots(""); len(w.pool.Volumes())+len(snapshots) != len(w.volumes) {
		return fmt.Errorf("%w: there are %+v and %+v, not %d", errWrongData, w.pool.Volumes(), snapshots, len(w.volumes))
	}
	for _, m := range w.volumes {
		err := m.disk.Close()
		if err != nil {
			return err
		}
		if m.disk, err = w.pool.Attach(m.name); err != nil {
			return err
		}
		if m.disk.Size() != m.size() {
			return fmt.Errorf("%w: volume %s has %d bytes, not %d", errWrongData, m.name, m.disk.Size(), m.size())
		}
		if err := w.compare(m, 0); err != nil {
			return err
		}
		m.earlier = nil // Recovery ends with a consistency point.
	}
	return nil
}

// compare reads a whole volume. since is as for adopt.
func (w *world) compare(m *model, since int) error {
	for at := 0; at < len(m.data); at += len(w.buf) {
		if err := m.adopt(at, min(len(w.buf), len(m.data)-at), since, w.scratch); err != nil {
			return err
		}
	}
	return nil
}

// crash cuts the power if it is still on, and recovers.
func (w *world) crash() error {
	w.note("crash")
	w.tally["power cut"]++
	w.reboot()
	if w.random.IntN(4) == 0 {
		if err := w.check(); err != nil {
			return err
		}
	}
	return w.open()
}

func (w *world) check() error {
	w.note("check")
	report, err := check(context.Background(), w.members(w.someDoomed()), w.options(), w.index.open, nil)
	if err == nil && len(report.Problems) > 0 {
		err = errors.New(strings.Join(report.Problems, "\n"))
	}
	if err != nil {
		return fmt.Errorf("check: %w", err)
	}
	return nil
}

// run plays a history, and then takes the pool apart to see that nothing has leaked.
func (w *world) run(steps int) error {
	for range steps {
		op := w.pickOperation()
		w.note("%s", op.name)
		w.meddling = op.background
		err := op.run(w)
		w.meddling = false
		if errors.Is(err, errWrongData) || err != nil && !w.machine.Off() {
			return fmt.Errorf("%s: %w", op.name, err)
		}
		if w.machine.Off() {
			w.tally["cut in "+op.name]++
			if err := w.crash(); err != nil {
				return err
			}
		}
		// However full the pool or its host is, trims and deletes depend on points.
		if w.pool.points.unfinished != nil {
			return fmt.Errorf("%s: a consistency point found no room", op.name)
		}
	}
	if err := w.crash(); err != nil {
		return err
	}
	return w.emptyPool()
}

func (w *world) emptyPool() error {
	w.machine.LimitRoom(-1)
	for _, m := range w.volumes {
		m.disk.release()
	}
	for _, v := range w.pool.Volumes() {
		if err := w.pool.DeleteVolume(v.Name, true); err != nil {
			return err
		}
	}
	if err := errors.Join(w.emptyCloud(), w.pool.Reclaim(context.Background(), nil)); err != nil {
		return err
	}
	w.pool.shrinkCache(1 << 62)
	// Only the index's mark and the regions stay.
	if left := len(w.index.values) - 1 - len(w.pool.regions.all); left > 0 {
		return fmt.Errorf("an empty pool has %d catalog entries", left)
	}
	space := w.pool.raidSpace()
	if used := space.TotalBytes - space.FreeBytes; used != w.pool.catalog.SpaceBytes() {
		return fmt.Errorf("an empty pool uses %d bytes, and its catalog %d", used, w.pool.catalog.SpaceBytes())
	}
	return errors.Join(w.pool.Close(), w.check())
}
