package layout

import (
	"context"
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
				lun := &simLUN{w: &world{machine: f.machine, random: random}, durable: slices.Clone(old), cached: slices.Clone(old)}
				source, err := f.Import(SourceSpec{Name: "v", SizeBytes: int64(len(old)), InPlace: true}, lun)
				f.must(err)
				f.snapshot("v@s")
				_, err = f.Clone("v@s", "clone", ObjectiveChanges{})
				f.must(err)
				d := f.attach("v")
				for at := 0; at < len(now); at += 64 << 10 {
					copy(now[at:], noise(uint64(2+at), 2*blockBytes))
					f.put(d, now[at:][:2*blockBytes], int64(at))
				}
				f.must(d.Close())
				return func() error { return work(f) }, func() {
					lun.loseCache()
					f.UseLUN(source.ID, lun)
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
