package main

import (
	"fmt"
	"io/fs"
	"math/rand/v2"
	"path/filepath"
	"runtime"
	"time"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/raid"
)

func scale() {
	for _, n := range []int{200, 2000} {
		r := newRig(fourPlusOne, newDevices(6, 8192*mib, raid.SSD, ssd))
		var disks []*layout.Disk
		create := milliseconds(func() {
			for i := range n {
				disks = append(disks, r.create(fmt.Sprint("v", i), 256<<10, layout.ObjectiveChanges{}))
			}
		})
		const writes = 200_000
		random, block := rand.New(rand.NewPCG(1, 1)), make([]byte, blockBytes)
		took := milliseconds(func() {
			for i := range uint64(writes) {
				d := disks[random.IntN(n)]
				write(d, noise(block, i), anyBlock(d, random)*blockBytes)
			}
		})
		report(fmt.Sprint(n, " volumes: creating one, listing all, and writing to all"), "%.2f ms, %.1f ms, %.0f writes a second",
			create/float64(n), milliseconds(func() { r.Volumes() }), writes/took*1000)

		d := r.create("snapped", 64*mib, layout.ObjectiveChanges{})
		fill(d, 0)
		take := milliseconds(func() {
			for i := range 5 * n {
				r.snapshot(fmt.Sprint("snapped@s", i))
				write(d, noise(block, uint64(i)), anyBlock(d, random)*blockBytes)
			}
		})
		r.wait()
		catalog := r.Status().CatalogBytes
		must(d.Close())
		remove := milliseconds(func() { must(r.DeleteVolume("snapped", true)); r.wait() })
		report(fmt.Sprint(5*n, " snapshots: taking one, deleting all, and the catalog"), "%.2f ms, %.1f s, %d MiB", take/float64(5*n), remove/1000, catalog/mib)
		r.close()
	}
}

// costPerTiB fills a pool whose devices discard their data. Nothing reads it back.
func costPerTiB() {
	const gib = 1 << 30
	devices := newDevices(6, 192*gib, raid.SSD, ssd)
	for _, d := range devices {
		d.discards = true
	}
	r := newRigWith(fourPlusOne, devices, layout.MinCacheBytes)
	defer r.close()
	d, data := r.create("v", 1<<44, layout.ObjectiveChanges{}), noise(make([]byte, 4*mib), 1)
	var written int64
	measure := func(until int64) (heap, catalog, index float64) {
		for ; written < until; written += int64(len(data)) {
			write(d, data, written)
		}
		must(d.Sync())
		time.Sleep(11 * time.Second) // for a consistency point
		runtime.GC()
		runtime.GC()
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		must(filepath.WalkDir(r.dir, func(_ string, entry fs.DirEntry, err error) error {
			if info, statErr := entry.Info(); err == nil && statErr == nil && filepath.Ext(entry.Name()) != ".mem" && filepath.Ext(entry.Name()) != ".vlog" {
				index += float64(info.Size())
			}
			return err
		}))
		for _, d := range devices {
			stats.HeapAlloc -= uint64(d.heldBytes())
		}
		return float64(stats.HeapAlloc), float64(r.Status().CatalogBytes), index
	}
	heap, catalog, index := measure(16 * gib) // by when the caches of fixed size are full
	// Bounded buffers make the heap vary by some 10 MiB, which a shorter span would magnify.
	heap2, catalog2, index2 := measure(528 * gib)
	const perTiB = 2.0 / mib
	report("each TiB written in order adds, of memory, catalog and index", "%.0f, %.0f and %.0f MiB", (heap2-heap)*perTiB, (catalog2-catalog)*perTiB, (index2-index)*perTiB)
}
