package main

import (
	"context"
	"runtime/debug"
	"slices"
	"sync/atomic"
	"time"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/raid"
)

// The devices are slow so that they, and not two cores, set the pace.
const rebuildBytesPerSecond, hostReadBytes = 4 * mib, 32 << 10

// filledRig is 24 devices at 4+2, so many percent full.
func filledRig(percent int64) (*rig, *layout.Disk) {
	debug.FreeOSMemory()
	r := newRig(raid.Shape{Data: 4, Parity: 2}, newDevices(24, 128*mib, raid.SSD, timing{bytesPerSecond: rebuildBytesPerSecond}))
	d := r.create("v", r.Status().CapacityBytes*percent/100&^(mib-1), layout.ObjectiveChanges{})
	fill(d, 0)
	r.wait()
	return r, d
}

// lose fails a device of middling fullness, and rebuilds it.
func (r *rig) lose() (lostBytes int64, seconds float64) {
	devices := r.Status().Devices
	slices.SortFunc(devices, func(a, b raid.DeviceStatus) int { return int(a.UsedBytes - b.UsedBytes) })
	victim := devices[len(devices)/2]
	r.timed(true)
	defer r.timed(false)
	return victim.UsedBytes, milliseconds(func() {
		must(r.FailDevice(victim.Path, false))
		must(r.Realign(context.Background(), nil))
	}) / 1000
}

func rebuild() {
	r, d := filledRig(80)
	lost, full := r.lose()
	var sum, most int64
	for _, device := range r.devices {
		load := device.readBytes.Load() + device.writtenBytes.Load()
		sum, most = sum+load, max(most, load)
	}
	report("rebuild on 24 devices, over writing the data to one spare", "%.2f (%d MiB in %.1f s)", float64(lost)/rebuildBytesPerSecond/full, lost/mib, full)
	report("the busiest survivor's load, over the mean", "%.2f", float64(most)/(float64(sum)/23))

	r.timed(true)
	before := readWhile(d, hostReadBytes, 64, during(3*time.Second))
	var rebuilt atomic.Bool
	var seconds float64
	go func() {
		_, seconds = r.lose()
		rebuilt.Store(true)
	}()
	meanwhile := readWhile(d, hostReadBytes, 64, func() bool { return !rebuilt.Load() })
	report("hosts' random reads during a rebuild, over those before", "%.2f (it took %.1f s)", meanwhile/before, seconds)
	r.close()

	r, _ = filledRig(10)
	defer r.close()
	_, light := r.lose()
	report("rebuild time at 10% full, over that at 80%", "%.2f", light/full)
}
