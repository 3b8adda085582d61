package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/raid"
)

var fourPlusOne = raid.Shape{Data: 4, Parity: 1}

func (r *rig) snapshot(name string) {
	_, err := r.CreateSnapshots([]string{name})
	must(err)
}

func (r *rig) clone(snapshot, name string) {
	_, err := r.Clone(snapshot, name, layout.ObjectiveChanges{})
	must(err)
}

func milliseconds(work func()) float64 {
	start := time.Now()
	work()
	return time.Since(start).Seconds() * 1000
}

func snapshots() {
	r := newRig(fourPlusOne, newDevices(6, 1024*mib, raid.SSD, timing{sync: time.Millisecond, bytesPerSecond: 500 * mib}))
	defer r.close()
	for _, c := range []struct {
		what         string
		size, stride int64
	}{{"1 MiB, full", mib, blockBytes}, {"256 MiB, full", 256 * mib, blockBytes}, {"1 TiB, written every 256 MiB", 1 << 40, 256 * mib}} {
		name, block := fmt.Sprint("v", c.size/mib), make([]byte, blockBytes)
		d := r.create(name, c.size, layout.ObjectiveChanges{})
		for at := int64(0); at < c.size; at += c.stride {
			write(d, noise(block, uint64(at)), at)
		}
		r.wait()
		r.timed(true)
		var snapshot, clone []float64
		for i := range 11 {
			s := fmt.Sprint(name, "@s", i)
			snapshot = append(snapshot, milliseconds(func() { r.snapshot(s) }))
			clone = append(clone, milliseconds(func() { r.clone(s, fmt.Sprint(name, "-", i)) }))
		}
		r.timed(false)
		report("snapshot and clone of "+c.what, "%.1f and %.1f ms", median(snapshot), median(clone))
	}

	// All three volumes get the same 1,000 writes, so only their sharing differs.
	volumes := map[string]*layout.Disk{}
	for _, name := range []string{"plain", "snapped", "c0"} {
		d, last, random := r.create(name, 64*mib, layout.ObjectiveChanges{}), name, rand.New(rand.NewPCG(1, 1))
		fill(d, 0)
		for i := range 1000 {
			if name == "snapped" {
				r.snapshot(fmt.Sprint(name, "@s", i))
			} else if name == "c0" && i%10 == 0 {
				r.snapshot(last + "@s")
				r.clone(last+"@s", fmt.Sprint("c", i/10+1))
				last = fmt.Sprint("c", i/10+1)
				d = r.attach(last)
			}
			write(d, noise(make([]byte, blockBytes), uint64(i)), anyBlock(d, random)*blockBytes)
		}
		volumes[name] = d
	}
	r.wait()
	ratios := map[string][]float64{}
	for range 31 {
		rate := func(name string) float64 {
			return readWhile(volumes[name], blockBytes, 1, during(30*time.Millisecond))
		}
		plain := rate("plain")
		for _, name := range []string{"snapped", "c0"} {
			ratios[name] = append(ratios[name], rate(name)/plain)
		}
	}
	report("random reads from memory with 1,000 snapshots, over none", "%.2f", median(ratios["snapped"]))
	report("the same at the end of a chain of 100 clones", "%.2f", median(ratios["c0"]))
}

var hdd = timing{seek: 8 * time.Millisecond, bytesPerSecond: 200 * mib}

func layoutScores() {
	const size = 64 * mib
	r := newRig(fourPlusOne, newDevices(6, 2048*mib, raid.HDD, hdd))
	defer r.close()
	fresh := r.create("fresh", size, layout.ObjectiveChanges{Dedup: new(true)})
	fill(fresh, 0)
	r.wait()
	r.timed(true)
	fresh1, fresh2 := readThrough(fresh, 1), readThrough(fresh, 8)
	report("reading a fresh volume in order, 1 MiB at depth 1 and 8", "%.0f and %.0f MiB/s", fresh1, fresh2)
	for _, floor := range []int{80, 0} {
		r.timed(false)
		name := fmt.Sprint("floor", floor)
		d := r.create(name, size, layout.ObjectiveChanges{Dedup: new(true), Layout: &floor})
		fill(d, 0)
		// A tenth is overwritten: half with new data, half with blocks from elsewhere in the first volume.
		random := rand.New(rand.NewPCG(1, 1))
		for i := range size / blockBytes / 10 {
			seed := uint64(anyBlock(d, random))
			if i%2 == 0 {
				seed = uint64(floor+1)<<32 + uint64(i)
			}
			if write(d, noise(make([]byte, blockBytes), seed), anyBlock(d, random)*blockBytes); i%256 == 0 {
				r.wait()
			}
		}
		r.wait()
		usage, err := r.Usage(context.Background(), name)
		must(err)
		footprint, err := r.Footprint(context.Background(), name)
		must(err)
		r.timed(true)
		report(fmt.Sprintf("a deduplicated copy after random overwrites, at --layout %d", floor), "%.2f and %.2f of that, score %d, %d MiB of its own",
			readThrough(d, 1)/fresh1, readThrough(d, 8)/fresh2, footprint.Value.LayoutScore, usage.Value.FreedBytes/mib)
	}
	r.timed(false)
}
