// Model measures slabd's engine on modelled devices: memory that takes as long
// as a disk would. Each result is a ratio within one run, or a count.
package main

import (
	"context"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime/pprof"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/raid"
)

const (
	blockBytes = 4096
	mib        = 1 << 20
)

type section struct {
	name string
	run  func()
}

func (s section) String() string { return s.name }

var sections = []section{
	{"snapshots", snapshots}, {"layout", layoutScores}, {"rebuild", rebuild},
	{"writes", writes}, {"tiering", coldData}, {"restore", restore}, {"scale", scale}, {"cost", costPerTiB},
}

func main() {
	only := flag.String("sections", "", "a `list` with commas (default all)")
	profile := flag.String("cpuprofile", "", "a `file` to write a CPU profile to")
	flag.Parse()
	if *profile != "" {
		f, err := os.Create(*profile)
		must(err)
		must(pprof.StartCPUProfile(f))
		defer pprof.StopCPUProfile()
	}
	for name := range strings.SplitSeq(*only, ",") {
		if *only != "" && !slices.ContainsFunc(sections, func(s section) bool { return s.name == name }) {
			must(fmt.Errorf("there is no section %q: choose from %v", name, sections))
		}
	}
	for _, s := range sections {
		if *only == "" || slices.Contains(strings.Split(*only, ","), s.name) {
			fmt.Printf("%s\n", s.name)
			s.run()
		}
	}
}

// must ends the run on an error: no figure after it would mean anything.
func must(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, "model:", err)
		os.Exit(1)
	}
}

func report(what, format string, args ...any) {
	fmt.Printf("  %-62s %s\n", what, fmt.Sprintf(format, args...))
}

// rig is a pool on modelled devices.
type rig struct {
	*layout.Pool
	devices []*device
	dir     string
}

func newRig(shape raid.Shape, devices []*device) *rig { return newRigWith(shape, devices, 0) }

func newRigWith(shape raid.Shape, devices []*device, cacheBytes int64) *rig {
	r := &rig{devices: devices}
	var members []raid.Member
	for i, d := range devices {
		members = append(members, raid.Member{Path: fmt.Sprint("d", i), Tier: d.tier, Device: d})
	}
	_, err := layout.Create(members, shape)
	must(err)
	r.dir, err = os.MkdirTemp("", "slabd-model")
	must(err)
	r.Pool, err = layout.Open(members, layout.Options{IndexDir: filepath.Join(r.dir, "index"), CacheBytes: cacheBytes, Log: slog.New(slog.DiscardHandler)})
	must(err)
	return r
}

func (r *rig) close() { must(errors.Join(r.Close(), os.RemoveAll(r.dir))) }
func (r *rig) wait()  { must(r.Wait(context.Background(), nil)) }

// timed turns the devices' delays on or off. They are off while a pool is set up.
func (r *rig) timed(on bool) {
	for _, d := range r.devices {
		d.timed.Store(on)
	}
}

func (r *rig) attach(name string) *layout.Disk {
	d, err := r.Attach(name)
	must(err)
	return d
}

func (r *rig) create(name string, sizeBytes int64, objectives layout.ObjectiveChanges) *layout.Disk {
	_, err := r.CreateVolume(layout.VolumeSpec{Name: name, SizeBytes: sizeBytes, Objectives: objectives})
	must(err)
	return r.attach(name)
}

// noise fills b with incompressible data that depends on its seed alone.
func noise(b []byte, seed uint64) []byte {
	random := rand.NewPCG(seed, 0)
	for i := 0; i < len(b); i += 8 {
		binary.LittleEndian.PutUint64(b[i:], random.Uint64())
	}
	return b
}

func write(d *layout.Disk, b []byte, offset int64) {
	_, err := d.WriteAt(b, offset)
	must(err)
}

// fill gives each block the noise of its number plus a seed.
func fill(d *layout.Disk, seed uint64) {
	buf := make([]byte, mib)
	for at := int64(0); at < d.Size(); at += mib {
		for i := 0; i < mib; i += blockBytes {
			noise(buf[i:][:blockBytes], seed+uint64(at+int64(i))/blockBytes)
		}
		write(d, buf, at)
	}
}

// readWhile reads at random, depth requests at a time, for as long as more says, and returns the reads a second.
func readWhile(d *layout.Disk, requestBytes int64, depth int, more func() bool) float64 {
	var readers errgroup.Group
	var reads atomic.Int64
	start := time.Now()
	for i := range uint64(depth) {
		readers.Go(func() (err error) {
			random, buf := rand.New(rand.NewPCG(i, 0)), make([]byte, requestBytes)
			for ; err == nil && more(); reads.Add(1) {
				_, err = d.ReadAt(buf, random.Int64N(d.Size()/requestBytes)*requestBytes)
			}
			return err
		})
	}
	must(readers.Wait())
	return float64(reads.Load()) / time.Since(start).Seconds()
}

func anyBlock(d *layout.Disk, random *rand.Rand) int64 { return random.Int64N(d.Size() / blockBytes) }

func during(d time.Duration) func() bool {
	over := new(atomic.Bool)
	time.AfterFunc(d, func() { over.Store(true) })
	return func() bool { return !over.Load() }
}

// readThrough reads a disk from start to end, 1 MiB a request and depth at a time, and returns the MiB a second.
func readThrough(d *layout.Disk, depth int) float64 {
	var readers errgroup.Group
	var next atomic.Int64
	start := time.Now()
	for range depth {
		readers.Go(func() (err error) {
			for buf := make([]byte, mib); err == nil; {
				at := next.Add(mib) - mib
				if at >= d.Size() {
					break
				}
				_, err = d.ReadAt(buf, at)
			}
			return err
		})
	}
	must(readers.Wait())
	return float64(d.Size()) / mib / time.Since(start).Seconds()
}

func median(values []float64) float64 {
	slices.Sort(values)
	return values[len(values)/2]
}
