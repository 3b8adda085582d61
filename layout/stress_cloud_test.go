package layout

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"runtime"

	"github.com/slabd/slabd/internal/simdev"
)

// poweredLUN lets other goroutines in at every call, and takes no write without power.
type poweredLUN struct {
	*memoryLUN
	machine *simdev.Machine
}

func (l poweredLUN) Read(p []byte, at int64) error {
	runtime.Gosched()
	return l.memoryLUN.Read(p, at)
}

func (l poweredLUN) Write(p []byte, at int64) error {
	if err := yielding(l.machine.Step()); err != nil {
		return err
	}
	return l.memoryLUN.Write(p, at)
}

// travel is a chore that moves a volume, destages it, or backs everything up and restores it.
func (s *stress) travel(p *Pool, random *rand.Rand) error {
	ctx, volumes := context.Background(), p.Volumes()
	name := volumes[random.IntN(len(volumes))].Name
	var err error
	switch random.IntN(6) {
	case 0:
		err = s.backUpAndRestore(p, name)
	case 1, 2:
		err = p.MoveVolume(ctx, name, []Tier{CloudTier, Tier(s.tier.String())}[random.IntN(2)], nil)
	default:
		err = p.tendSources(ctx, true)
	}
	if errors.Is(err, ErrNotFound) || errors.Is(err, errDeleted) {
		return nil // Its tenant has moved on.
	}
	return err
}

func (s *stress) backUpAndRestore(p *Pool, name string) error {
	ctx, cloud := context.Background(), s.fake
	// What borrows from a backup goes before that does.
	if err := p.DeleteVolume("restored", true); err != nil && !errors.Is(err, ErrNotFound) || name == "restored" {
		return err
	}
	if err := p.finishDeletes(ctx, nil); err != nil {
		return err
	}
	s.backups++
	cloud.mu.Lock()
	cloud.kept[s.backups] = 1
	cloud.mu.Unlock()
	var stream bytes.Buffer
	if _, err := p.Backup(ctx, BackupSpec{1, s.backups, []string{name}}, &stream, nil); err != nil {
		return err
	}
	_, err := p.Restore(ctx, RestoreSpec{map[string]string{name: "restored"}, cloud.borrow}, &stream, nil)
	return cmp.Or(err, attached(p, "restored", func(d *Disk) error {
		_, err := d.ReadAt(make([]byte, d.Size()), 0)
		return err
	}))
}
