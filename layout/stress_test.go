package layout

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/slabd/slabd/internal/simdev"
	"github.com/slabd/slabd/raid"
)

var (
	stressSeed = flag.Uint64("stress.seed", 1, "the first seed of the stress test")
	stressRuns = flag.Uint64("stress.runs", 0, "how many seeds to run")
)

// yieldingDevice lets other goroutines in at every call.
type yieldingDevice struct{ raid.Device }

func yielding(err error) error { runtime.Gosched(); return err }

func (d yieldingDevice) TryRead(p []byte, at int64) bool {
	return at/blockBytes%4 > 0 && d.Device.TryRead(p, at)
}
func (d yieldingDevice) Read(p []byte, at int64) error  { return yielding(d.Device.Read(p, at)) }
func (d yieldingDevice) Write(p []byte, at int64) error { return yielding(d.Device.Write(p, at)) }
func (d yieldingDevice) Sync() error                    { return yielding(d.Device.Sync()) }

// tenant uses a line of volumes, each a clone of the last. All tenants write the
// same versions of the same blocks, which gives dedup its twins.
type tenant struct {
	host
	random *rand.Rand
	prefix string
	names  int
	volume string
	// stays keeps it in its first volume.
	stays bool
	// snapshot is the volume's latest, if any, and frozen what that holds.
	snapshot string
	frozen   host
}

const tenantBlocks = 576

func (h *host) settled() host {
	return host{current: slices.Clone(h.current), flushed: slices.Clone(h.current)}
}

func (t *tenant) newName() string {
	t.names++
	return fmt.Sprint(t.prefix, t.names)
}

func attached(p *Pool, name string, use func(*Disk) error) error {
	d, err := p.Attach(name)
	if err != nil {
		return err
	}
	defer d.release()
	return use(d)
}

// sweep writes the next version of many blocks in one request.
func (t *tenant) sweep(d *Disk) error {
	first, b := t.random.IntN(tenantBlocks-128), make([]byte, 128*blockBytes)
	for i := range 128 {
		t.current[first+i]++
		stamped(b[i*blockBytes:][:blockBytes], first+i, t.current[first+i])
	}
	_, err := d.WriteAt(b, int64(first)*blockBytes)
	return err
}

func (t *tenant) checkSnapshot(p *Pool) error {
	if t.snapshot == "" {
		return nil
	}
	return attached(p, t.snapshot, t.frozen.recover)
}

func (t *tenant) step(p *Pool) error {
	var group errgroup.Group
	group.Go(func() error { return t.checkSnapshot(p) })
	group.Go(func() error {
		return attached(p, t.volume, func(d *Disk) error {
			if err := t.sweep(d); err != nil {
				return err
			}
			return t.work(d, t.random, 100)
		})
	})
	if err := group.Wait(); err != nil {
		return err
	}
	switch n := t.random.IntN(4); {
	case n == 0:
		return p.SetObjectives(t.volume, ObjectiveChanges{
			Tiering: new(policies[t.random.IntN(4)]), Cooling: new(time.Duration(0)),
			Compression: new(t.random.IntN(2) == 0), Dedup: new(t.random.IntN(3) > 0), Layout: new(80 * t.random.IntN(2)),
		})
	case n == 1 && t.snapshot != "" && !t.stays:
		return t.moveToClone(p)
	}
	old, name := t.snapshot, t.volume+"@"+t.newName()
	if _, err := p.CreateSnapshots([]string{name}); err != nil {
		return err
	}
	if t.snapshot, t.frozen, t.host = name, t.settled(), t.settled(); old == "" {
		return nil
	}
	return p.DeleteSnapshot(old)
}

// moveToClone goes on in a clone of the snapshot, once that has been spoilt and rolled back.
func (t *tenant) moveToClone(p *Pool) error {
	old, name := t.volume, t.newName()
	for _, step := range []func() error{
		func() error { _, err := p.Clone(t.snapshot, name, ObjectiveChanges{}); return err },
		func() error { _, err := p.CreateSnapshots([]string{name + "@s"}); return err },
		func() error { return attached(p, name, func(d *Disk) error { return d.Trim(512, d.Size()/2) }) },
		func() error { return p.Rollback(name + "@s") },
	} {
		if err := step(); err != nil {
			return err
		}
	}
	t.volume, t.snapshot, t.host = name, name+"@s", t.frozen.settled()
	return p.DeleteVolume(old, true)
}

// stress is a pool with its background work, and an operator who changes its devices.
type stress struct {
	*fixture
	random  *rand.Rand
	tier    raid.Tier
	tenants []*tenant
	lun     LUN
}

// changeSomething never asks more of the pool than its status promises.
func (s *stress) changeSomething() error {
	status := s.Status()
	d := status.Devices[s.random.IntN(len(status.Devices))]
	if i := slices.IndexFunc(status.Devices, func(d raid.DeviceStatus) bool { return d.State == raid.Failed || d.State == raid.Missing }); i >= 0 && s.random.IntN(3) > 0 {
		d = status.Devices[i]
	}
	i := slices.IndexFunc(s.members, func(m raid.Member) bool { return m.Path == d.Path })
	switch n := s.random.IntN(8); {
	case d.State == raid.Failed || d.State == raid.Missing:
		s.devices[i].SetFaults(simdev.Faults{})
		return cmp.Or(s.watchDevices(context.Background()), s.Readmit(s.members[i], true))
	case n < 3 && status.Survives > 0:
		s.devices[i].SetFaults(simdev.Faults{Vanished: true})
		runtime.Gosched() // Writers may be the first to notice.
		return s.watchDevices(context.Background())
	case n < 4:
		return s.FailDevice(d.Path, false)
	case n < 5 && len(status.Devices) > 6:
		return s.ChangeDevices(raid.Change{Remove: d.Path})
	case n < 6 && len(s.devices) < 10:
		added := s.newDevice(s.tier, 64)
		added[0].Device = yieldingDevice{added[0].Device}
		return s.ChangeDevices(raid.Change{Add: added, Remove: []string{"", d.Path}[s.random.IntN(2)]})
	}
	return s.ChangeDevices(raid.Change{Shape: &raid.Shape{Data: 2 + s.random.IntN(2), Parity: 1 + s.random.IntN(2)}})
}

// round runs everything at once, and then cuts the power. It returns what the pool last promised to survive.
func (s *stress) round(changes int) (survives int) {
	p, ctx := s.Pool, context.Background()
	group, failed := errgroup.WithContext(ctx)
	// The tenants' steps, and not the clock, space out the changes and the chores.
	steps, chores, off := make(chan struct{}), make(chan struct{}), make(chan struct{})
	repeat := func(what string, turn chan struct{}, step func() error) {
		group.Go(func() error {
			for {
				if err := step(); errors.Is(err, errWrongData) || err != nil && !s.machine.Off() {
					return fmt.Errorf("%s: %w", what, err)
				}
				select {
				case turn <- struct{}{}:
				case <-off:
					return nil
				}
			}
		})
	}
	for _, t := range s.tenants {
		repeat(t.prefix, steps, func() error { return t.step(p) })
	}
	repeat("restoring", chores, func() error { return p.realign(ctx) })
	repeat("reclaiming", chores, func() error { return p.Reclaim(ctx, nil) })
	itinerary := rand.New(rand.NewPCG(s.random.Uint64(), 0))
	repeat("travelling", steps, func() error { return s.travel(p, itinerary) })
	repeat("scrubbing", chores, func() error {
		result, err := p.Scrub(ctx, nil)
		if err == nil && result.LostBytes > 0 {
			return fmt.Errorf("a loss: %+v", result)
		}
		return err
	})
	var err error
	for changes > 0 && err == nil && failed.Err() == nil {
		select {
		case <-steps:
		case <-failed.Done():
		}
		select {
		case <-chores:
		default:
		}
		if s.random.IntN(6) == 0 {
			if changes, err = changes-1, s.changeSomething(); errors.Is(err, raid.ErrRefused) || errors.Is(err, raid.ErrStranger) {
				err = nil
			}
		}
	}
	// The cut comes in the middle of what the last change set off.
	survives = s.Status().Survives
	s.machine.CutAfter(1 + s.random.IntN(200))
	for !s.machine.Off() && failed.Err() == nil {
		select {
		case <-steps:
		case <-chores:
		case <-failed.Done():
		}
	}
	close(off)
	s.must(errors.Join(err, group.Wait()))
	s.cutPower()
	return survives
}

// reopen mends all devices, and starts the pool without some.
func (s *stress) reopen(absent []int) {
	for _, d := range s.devices {
		d.SetFaults(simdev.Faults{})
	}
	s.must(s.open(absent...))
	for _, source := range s.Sources() {
		s.UseLUN(source.ID, s.lun)
	}
	// A rate keeps the work from resting for the tenants' sake.
	s.must(s.SetRebuildRate(1 << 40))
	s.startBackground()
}

func TestEverythingAtOnce(t *testing.T) {
	runs, rounds, changes := cmp.Or(*stressRuns, 2), 3, 5
	if testing.Short() {
		runs, rounds, changes = cmp.Or(*stressRuns, 1), 1, 3
	}
	for seed := *stressSeed; seed < *stressSeed+runs; seed++ {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			s := &stress{random: rand.New(rand.NewPCG(seed, 0)), tier: raid.Tier(seed % 2)}
			var sizes [2][]int64
			sizes[s.tier] = slices.Repeat([]int64{64}, 7)
			s.fixture = newTieredFixture(t, sizes[raid.SSD], sizes[raid.HDD], raid.Shape{Data: 2, Parity: 2})
			s.addCloud().during = runtime.Gosched
			for i := range 3 {
				u := &tenant{random: rand.New(rand.NewPCG(seed, uint64(i+1))), prefix: fmt.Sprint("t", i, "-")}
				u.volume, u.current, u.flushed = u.newName(), make([]uint32, tenantBlocks), make([]uint32, tenantBlocks)
				if i == 0 {
					d, lun := s.assimilate(u.volume, tenantBlocks*blockBytes, nil)
					s.lun, u.stays = poweredLUN{lun, s.machine}, true
					s.must(d.Close())
				} else {
					s.must(s.createWith(u.volume, tenantBlocks*blockBytes, ObjectiveChanges{Dedup: new(true)}).Close())
				}
				s.tenants = append(s.tenants, u)
			}
			s.must(s.Close())
			for i, d := range s.devices {
				s.members[i].Device = yieldingDevice{d}
			}
			s.options.CacheBytes = 256 << 10
			s.reopen(nil)
			for range rounds {
				survives := s.round(changes)
				s.reopen(s.random.Perm(len(s.devices))[:s.random.IntN(survives+1)])
				for _, u := range s.tenants {
					s.must(errors.Join(attached(s.Pool, u.volume, u.recover), u.checkSnapshot(s.Pool)))
				}
			}
			s.expectSound()
		})
	}
}
