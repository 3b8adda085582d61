package main

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/raid"
)

func writes() {
	randomOnHDD()
	for _, percent := range []int64{50, 85} {
		amplification(percent)
	}
}

// scatter overwrites so many blocks at random, and flushes after every 256.
func scatter(d *layout.Disk, random *rand.Rand, blocks int64) {
	block := make([]byte, blockBytes)
	for i := range blocks {
		if write(d, noise(block, random.Uint64()), anyBlock(d, random)*blockBytes); i%256 == 255 {
			must(d.Sync())
		}
	}
	must(d.Sync())
}

// randomOnHDD compares with the best that writing in place could do: a seek for each write, on all devices at once, with no parity.
func randomOnHDD() {
	const devices, blocks = 6, 200_000
	r := newRig(fourPlusOne, newDevices(devices, 1024*mib, raid.HDD, hdd))
	defer r.close()
	d := r.create("v", 1024*mib, layout.ObjectiveChanges{})
	fill(d, 0)
	r.wait()
	r.timed(true)
	took := milliseconds(func() { scatter(d, rand.New(rand.NewPCG(1, 1)), blocks) })
	r.timed(false)
	inPlace := newDevices(1, 1024*mib, raid.HDD, hdd)[0]
	inPlace.timed.Store(true)
	each := milliseconds(func() {
		for i := range int64(200) {
			must(inPlace.Write(make([]byte, blockBytes), i*mib))
		}
	}) / 200
	report("random 4 KiB writes on six HDDs, a flush every 256", "%.0f a second", blocks/took*1000)
	report("the same, over writing in place on one HDD, and on all six", "%.0f and %.1f", blocks/took*each, blocks/took*each/devices)
}

func amplification(percent int64) {
	r := newRig(fourPlusOne, newDevices(6, 256*mib, raid.SSD, timing{bytesPerSecond: 1e15}))
	defer r.close()
	d := r.create("v", r.Status().CapacityBytes*percent/100&^(mib-1), layout.ObjectiveChanges{})
	fill(d, 0)
	random, block := rand.New(rand.NewPCG(1, 1)), make([]byte, blockBytes)
	overwrite := func(bytes int64) {
		for range bytes / blockBytes {
			write(d, noise(block, random.Uint64()), anyBlock(d, random)*blockBytes)
		}
	}
	overwrite(2 * d.Size())
	r.timed(true)
	start := time.Now()
	overwrite(d.Size())
	r.timed(false)
	var written int64
	for _, device := range r.devices {
		written += device.writtenBytes.Load()
	}
	report(fmt.Sprintf("device bytes per host byte, random writes at 4+1, %d%% full", percent), "%.2f (%.0f writes a second)",
		float64(written)/float64(d.Size()), float64(d.Size()/blockBytes)/time.Since(start).Seconds())
}
