package layout

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"syscall"

	"github.com/slabd/slabd/internal/simdev"
	"github.com/slabd/slabd/raid"
)

// allowRefusal lets the pool turn down a change of devices.
func (w *world) allowRefusal(event string, err error) error {
	if err == nil {
		w.tally[event]++
		w.note("  %s", event)
	}
	if errors.Is(err, raid.ErrRefused) || errors.Is(err, raid.ErrStranger) || errors.Is(err, syscall.ENOSPC) {
		return nil
	}
	return err
}

// interruptible runs background work that may be stopped, or meet a failure, at any of its device calls.
func (w *world) interruptible(work func(context.Context) error) error {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	calls, stop := w.random.IntN(150), w.random.IntN(3)
	w.machine.BeforeIO = func() {
		if calls--; calls == 0 && stop == 0 {
			cancel()
		} else if calls == 0 && stop == 1 {
			_ = w.damage() // It cannot fail.
		}
		w.meddle()
	}
	defer func() { w.machine.BeforeIO = w.meddle }()
	if err := work(ctx); !errors.Is(err, context.Canceled) {
		return w.allowFull(err)
	}
	return nil
}

func (w *world) realign() error {
	if w.pool.raid.Backlog().RebuildBytes > 0 {
		w.tally["rebuild"]++
	}
	return w.interruptible(func(ctx context.Context) error { return errors.Join(w.pool.watchDevices(ctx), w.pool.realign(ctx)) })
}

func (w *world) scrub() error {
	return w.interruptible(func(ctx context.Context) error {
		if w.pool.raid.Scrub().Running {
			return w.pool.scrubOn(ctx)
		}
		result, err := w.pool.Scrub(ctx, nil)
		if result.LostBytes > 0 || w.pool.Status().Lost != nil && !w.machine.Off() {
			return fmt.Errorf("%w: the scrub reports a loss: %+v", errWrongData, w.pool.Status())
		}
		return err
	})
}

// doomOthers mends every device, and once the pool says that it is whole again,
// holds it to that: other devices may fail from then on.
func (w *world) doomOthers() error {
	for _, d := range w.devices {
		d.SetFaults(simdev.Faults{})
	}
	ctx := context.Background()
	w.machine.LimitRoom(-1)
	if _, err := w.pool.Scrub(ctx, nil); err != nil {
		return w.allowFull(err)
	}
	// The journal is not scrubbed, so its damaged records must be behind it.
	w.meddling = false
	if err := errors.Join(w.pool.checkpoint(always), w.pool.checkpoint(always)); err != nil {
		return w.allowFull(err)
	}
	for _, d := range w.devices {
		d.Unspoil()
	}
	status := w.pool.Status()
	if status.Health != raid.HealthOK || w.pool.raid.Backlog().Pending || w.pool.stage.blocks > 0 {
		return nil
	}
	w.doomed = w.random.Perm(len(w.devices))[:min(status.Survives, len(w.devices))]
	w.note("  doomed %v", w.doomed)
	w.tally["others doomed"]++
	return nil
}

func (w *world) failDevice() error {
	if len(w.doomed) == 0 {
		return nil
	}
	return w.allowRefusal("failed by hand", w.pool.FailDevice(w.paths[w.doomed[w.random.IntN(len(w.doomed))]], false))
}

func (w *world) readmit() error {
	n := w.random.IntN(len(w.devices))
	if len(w.doomed) > 0 {
		n = w.doomed[w.random.IntN(len(w.doomed))]
	}
	w.devices[n].SetFaults(simdev.Faults{})
	if err := w.pool.watchDevices(context.Background()); err != nil {
		return err
	}
	err := w.pool.Readmit(raid.Member{Path: w.paths[n], Device: w.devices[n]}, true)
	if errors.Is(err, syscall.EIO) && !w.machine.Off() && w.devices[n].Spoiled() {
		return nil // It has no label but for one in a bad sector.
	}
	return w.allowRefusal("readmitted", err)
}

// newDevice makes a device for the last tier, so that no tier with less parity comes about.
func (w *world) newDevice() []raid.Member {
	n, tier := len(w.devices), w.tiers[len(w.tiers)-1]
	w.devices = append(w.devices, w.machine.NewDevice(int64(64+32*w.random.IntN(3))<<20))
	w.tiers, w.paths = append(w.tiers, tier), append(w.paths, fmt.Sprint("d", n))
	return []raid.Member{{Path: w.paths[n], Tier: tier, Device: w.devices[n]}}
}

func (w *world) changeDevices() error {
	var c raid.Change
	devices := w.pool.Status().Devices
	event, roomy := []string{"added", "removed", "replaced", "reshaped"}[w.random.IntN(4)], len(w.devices) < 10 && !w.hostFull
	if event == "removed" || event == "replaced" && roomy {
		i := w.random.IntN(len(devices))
		if out := slices.IndexFunc(devices, func(d raid.DeviceStatus) bool { return d.State != raid.Online }); out >= 0 && w.random.IntN(2) == 0 {
			i = out
		}
		// Groups made while devices were out have less parity, and may depend on a sound one.
		if status := w.pool.Status(); devices[i].State == raid.Online && status.Survives < len(w.doomed) {
			return nil
		}
		c.Remove = devices[i].Path
	}
	if (event == "added" || event == "replaced") && roomy {
		c.Add = w.newDevice()
	}
	if event == "reshaped" {
		c.Shape = &raid.Shape{Data: 1 + w.random.IntN(4), Parity: min(len(w.doomed)+w.random.IntN(2), raid.MaxParity)}
	}
	w.shrunk = w.shrunk || event != "added"
	w.note("  %s, removing %q, to %v", event, c.Remove, c.Shape)
	return w.allowRefusal(event, w.pool.ChangeDevices(c))
}
