package layout

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/slabd/slabd/raid"
)

// atEveryStep cuts the power in the first changing call of some work, then on a
// new pool in the second, and so on until the work gets through. The simulation
// reaches these points only by chance.
func atEveryStep(t *testing.T, prepare func(*fixture) (work func() error, afterCrash func())) {
	longAndSerial(t)
	t.Parallel()
	for step, cut := 1, true; cut; step++ {
		f := newFixture(t, 1, raid.MinDeviceBytes, autoShape)
		work, afterCrash := prepare(f)
		f.must(f.flush())
		f.machine.CutAfter(step)
		err := work()
		if cut = f.machine.Off(); !cut {
			f.must(err)
			t.Logf("%d steps", step-1)
		}
		f.crash()
		afterCrash()
		f.expectSound()
	}
}

func TestAPowerCutAtEveryStepOfAnUploadAndARecall(t *testing.T) {
	atEveryStep(t, func(f *fixture) (func() error, func()) {
		ctx, cloud, data := context.Background(), f.addCloud(), noise(1, 256<<10)
		f.put(f.create("v", 1<<20), data, 0)
		work := func() error {
			for _, tier := range []Tier{CloudTier, SSD} {
				if err := f.MoveVolume(ctx, "v", tier, nil); err != nil {
					return err
				}
			}
			return f.tendObjects(ctx, true)
		}
		return work, func() {
			f.expect(f.attach("v"), data, 0)
			f.moveTo("v", SSD)
			if f.wait(); len(cloud.objects) > 0 {
				t.Fatalf("%d objects are left", len(cloud.objects))
			}
		}
	})
}

// importVolatile makes a volume "v" in place, on a LUN that a power cut affects.
func (f *fixture) importVolatile(data []byte, random *rand.Rand) *simLUN {
	lun := &simLUN{w: &world{machine: f.machine, random: random}, durable: slices.Clone(data), cached: slices.Clone(data)}
	source, err := f.Import(SourceSpec{Name: "v", SizeBytes: int64(len(data)), InPlace: true}, lun)
	f.must(err)
	lun.id = source.ID
	return lun
}

func TestAPowerCutAtEveryStepOfDestagingMigratingAndReleasing(t *testing.T) {
	ctx := context.Background()
	for name, work := range map[string]func(*fixture) error{
		"destage": func(f *fixture) error { return f.Destage(ctx, "v", nil) },
		"migrate": func(f *fixture) error { return f.Migrate(ctx, "v", 0, nil) },
		"release": func(f *fixture) error { return f.Release(ctx, "v", nil) },
	} {
		t.Run(name, func(t *testing.T) {
			random := rand.New(rand.NewPCG(1, 1))
			atEveryStep(t, func(f *fixture) (func() error, func()) {
				old := noise(1, 256<<10)
				now := slices.Clone(old)
				lun := f.importVolatile(old, random)
				f.snapshot("v@s")
				_, err := f.Clone("v@s", "clone", ObjectiveChanges{})
				f.must(err)
				d := f.attach("v")
				for at := 0; at < len(now); at += 64 << 10 {
					copy(now[at:], noise(uint64(2+at), 2*blockBytes))
					f.put(d, now[at:][:2*blockBytes], int64(at))
				}
				f.must(d.Close())
				return func() error { return work(f) }, func() {
					lun.loseCache()
					f.UseLUN(lun.id, lun)
					f.expect(f.attach("clone"), old, 0)
					if _, err := f.Volume("v"); err != nil && name == "release" {
						f.must(lun.expect(now))
						return
					}
					f.expect(f.attach("v"), now, 0)
					f.expect(f.attach("v@s"), old, 0)
					if f.wait(); name != "migrate" {
						f.must(lun.expect(now))
					}
				}
			})
		})
	}
}

func TestAPowerCutAtEveryStepOfAReleaseThatGivesUpSnapshots(t *testing.T) {
	ctx, random := context.Background(), rand.New(rand.NewPCG(1, 1))
	old, now := noise(1, 256<<10), noise(2, 256<<10)
	atEveryStep(t, func(f *fixture) (func() error, func()) {
		lun := f.importVolatile(old, random)
		f.snapshot("v@a")
		f.snapshot("v@b")
		d := f.attach("v")
		f.put(d, now, 0)
		f.must(d.Close())
		f.withholdRoom()
		if err := f.Destage(ctx, "v", nil); !errors.Is(err, errNoRoomToKeep) {
			t.Fatalf("destaging gave %v", err)
		}
		return func() error { return f.Release(ctx, "v", nil) }, func() {
			lun.loseCache()
			f.UseLUN(lun.id, lun)
			if v, err := f.Volume("v"); err == nil {
				f.expectIn("v", now, 0)
				if v.Snapshots > 0 {
					f.expectIn("v@a", old, 0)
					f.expectIn("v@b", old, 0)
				}
				f.must(f.Release(ctx, "v", nil))
			}
			f.must(lun.expect(now))
		}
	})
}

// expectNoObjects wants that deleting all volumes and backups leaves nothing in the cloud.
func (f *fixture) expectNoObjects() {
	f.t.Helper()
	for _, v := range f.Volumes() {
		f.must(f.DeleteVolume(v.Name, true))
	}
	clear(f.fake.kept)
	if f.wait(); len(f.fake.objects) > 0 || len(f.chunks.Slabs.Objects()) > 0 {
		f.t.Fatalf("%d objects are left, and the pool knows %d", len(f.fake.objects), len(f.chunks.Slabs.Objects()))
	}
}

func TestAPowerCutAtEveryStepOfABackup(t *testing.T) {
	random, old, now := rand.New(rand.NewPCG(1, 1)), noise(1, 64<<10), noise(1, 64<<10)
	copy(now, noise(2, blockBytes))
	atEveryStep(t, func(f *fixture) (func() error, func()) {
		cloud, lun := f.addCloud(), f.importVolatile(old, random)
		f.snapshot("v@s")
		d := f.attach("v")
		f.put(d, now[:blockBytes], 0)
		f.must(d.Close())
		var stream bytes.Buffer
		var err error
		work := func() error {
			f.backups, cloud.kept[1] = 1, 1
			_, err = f.Backup(context.Background(), BackupSpec{Account: 1, Number: 1}, &stream, nil)
			return err
		}
		return work, func() {
			f.UseLUN(lun.id, lun)
			catalog := stream.Bytes()
			if err != nil {
				delete(cloud.kept, 1)
				catalog, _ = f.backUp()
			}
			f.expectIn("v", now, 0)
			f.expectIn("v@s", old, 0)
			// The backup alone must keep its objects.
			f.must(f.DeleteVolume("v", true))
			f.wait()
			f.must(f.restoreFrom(catalog, nil))
			f.expectIn("v", now, 0)
			f.expectIn("v@s", old, 0)
			f.expectNoObjects()
		}
	})
}

func TestAPowerCutAtEveryStepOfARestore(t *testing.T) {
	old, now := noise(1, 64<<10), noise(2, 64<<10)
	for name, snapshots := range map[string]int{"in one record": 1, "in several": 2*maxAtOnce + 1} {
		t.Run(name, func(t *testing.T) {
			source := newFixture(t, 1, raid.MinDeviceBytes, autoShape)
			source.addCloud()
			d := source.create("v", 1<<20)
			source.put(d, old, 0)
			for i := range snapshots {
				source.snapshot(fmt.Sprint("v@s", i))
			}
			source.put(d, now, 0)
			_, err := source.Clone("v@s0", "clone", ObjectiveChanges{})
			source.must(err)
			stream, _ := source.backUp()
			atEveryStep(t, func(f *fixture) (func() error, func()) {
				f.addCloud().objects = source.fake.objects
				var err error
				return func() error { err = f.restoreFrom(stream, nil); return err }, func() {
					f.must(f.finishDeletes(context.Background(), nil))
					switch n := len(f.volumes.byID); {
					case n == snapshots+2:
						f.expectIn("v", now, 0)
						f.expectIn(fmt.Sprint("v@s", snapshots-1), old, 0)
						f.expectIn("clone", old, 0)
					case n > 0 || err == nil:
						t.Fatalf("a restore that gave %v has left %d volumes and snapshots", err, n)
					}
				}
			})
		})
	}
}

func TestAPowerCutAtEveryStepOfRepackingAndEvacuating(t *testing.T) {
	ctx := context.Background()
	evacuateTo := func(account uint32) func(*fixture) error {
		return func(f *fixture) error { f.fake.best = account; return f.Evacuate(ctx, 1, nil) }
	}
	for name, c := range map[string]struct {
		work func(*fixture) error
		want []uint32 // the account of each object that is left
	}{
		"repack":             {func(f *fixture) error { return f.tendObjects(ctx, true) }, []uint32{1}},
		"to another account": {evacuateTo(2), []uint32{2}},
		"to the devices":     {evacuateTo(0), nil},
	} {
		t.Run(name, func(t *testing.T) {
			atEveryStep(t, func(f *fixture) (func() error, func()) {
				const part = 16 * blockBytes
				cloud, d, data := f.addCloud(), f.create("v", 1<<20), make([]byte, 2*part)
				for at := 0; at < len(data); at += part {
					written := noise(uint64(at), part)
					f.put(d, written, int64(at))
					f.moveTo("v", CloudTier)
					f.must(d.Trim(int64(at)+blockBytes, part-blockBytes))
					copy(data[at:], written[:blockBytes])
				}
				return func() error { return c.work(f) }, func() {
					f.expectIn("v", data, 0)
					f.must(errors.Join(c.work(f), f.deleteDead(ctx, 0)))
					var accounts []uint32
					for _, o := range cloud.objects {
						accounts = append(accounts, o.account)
					}
					if !slices.Equal(accounts, c.want) {
						t.Fatalf("there are objects in the accounts %v", accounts)
					}
					f.expectIn("v", data, 0)
					f.expectNoObjects()
				}
			})
		})
	}
}
