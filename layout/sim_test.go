package layout

import (
	"flag"
	"fmt"
	"maps"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"testing/cryptotest"
	"testing/synctest"
	"time"
)

var (
	simSeed  = flag.Uint64("sim.seed", 1, "the first seed of the simulation")
	simTrace = flag.Int("sim.trace", 30, "how many lines to show of a history that fails")
	simRuns  = flag.Int("sim.runs", 0, "how many seeds to run")
	simFor   = flag.Duration("sim.for", 0, "how long to go on with further seeds")
)

const simSteps = 400

// simulate plays the history of one seed, with a fake clock and seeded IDs.
func simulate(t *testing.T, seed uint64, prepare func(*world)) (w *world, err error) {
	t.Helper()
	cryptotest.SetGlobalRandom(t, seed)
	synctest.Test(t, func(*testing.T) {
		defer func() {
			if r := recover(); r != nil {
				err = fmt.Errorf("panic: %v\n%s", r, debug.Stack())
			}
		}()
		if w, err = newWorld(seed); err == nil {
			prepare(w)
			err = w.run(simSteps)
		}
	})
	return w, err
}

func TestSimulation(t *testing.T) {
	runs := *simRuns
	if runs == 0 {
		if runs = 60; testing.Short() {
			runs = 2
		}
	}
	tally := map[string]int{}
	for seed, start := *simSeed, time.Now(); seed < *simSeed+uint64(runs) || time.Since(start) < *simFor; seed++ {
		tally["histories"]++
		w, err := simulate(t, seed, func(*world) {})
		if err != nil {
			var trace []string
			if w != nil {
				trace = append(w.trace[:1:1], w.trace[max(len(w.trace)-*simTrace, 1):]...)
			}
			t.Fatalf("%v\nreplay with -sim.seed %d -sim.runs 1; the history ends:\n%s", err, seed, strings.Join(trace, "\n"))
		}
		for event, n := range w.tally {
			tally[event] += n
		}
	}
	for _, event := range slices.Sorted(maps.Keys(tally)) {
		t.Logf("%7d %s", tally[event], event)
	}
	for _, event := range simMustReach {
		if runs >= 60 && tally[event] == 0 {
			t.Errorf("no history reached %q", event)
		}
	}
}

var simMustReach = []string{
	"cut in recovery", "cut in move", "cut in point", "cut in flush", "cut in reclaim", "cut in write", "cut in upkeep", "cut in snapshot",
	"cut in realign", "cut in scrub", "cut in change devices", "rebuild", "readmitted", "added", "removed", "replaced", "reshaped", "others doomed",
	"cut in send cold slabs", "cut in move a volume", "cut in back up", "cut in restore beside", "cut in tend objects", "cut in trim and collect", "outage", "downloaded",
	"repacked", "deleted objects", "evacuated", "read from the cache", "restored beside", "restored after total loss",
	"cut in destage", "cut in migrate", "destaged", "migrated", "released", "source restarted",
	"lost index", "moved", "rebased", "no space", "damage", "write during background work",
}

func TestSimulationRepeatsItself(t *testing.T) {
	if testing.Short() {
		t.Skip("it has no goroutines to race")
	}
	var histories [2]string
	for i := range histories {
		w, err := simulate(t, 7, func(*world) {})
		if err != nil {
			t.Fatal(err)
		}
		histories[i] = fmt.Sprint(w.trace, w.devices[0].Counts())
	}
	if histories[0] != histories[1] {
		t.Error("one seed gave two histories")
	}
}

// Each sync that the engine makes is taken out in turn, by having the devices
// ignore it, and some history must then go wrong.
func TestSimulationNoticesEachMissingSync(t *testing.T) {
	if testing.Short() {
		t.Skip("it has no goroutines to race")
	}
	for name, callers := range map[string][]string{
		"a journal record":                      {"(*Mirror).WriteSync.func1"},
		"slabs before a record names them":      {"(*Pool).syncDevices", "(*Pool).writeRecord"},
		"new groups before a record names them": {"(*Pool).writeRoot", "(*Pool).writeRecord"},
		"slabs and catalog before the root":     {"(*Pool).syncDevices", "(*Pool).finish"},
		"the root before space is reused":       {"(*Pool).writeRoot", "(*Pool).finish"},
	} {
		t.Run(name, func(t *testing.T) {
			for seed := range uint64(300) {
				_, err := simulate(t, seed, func(w *world) { w.machine.SkipSync = func() bool { return calledFrom(callers) } })
				if err != nil {
					t.Logf("seed %d: %.150v", seed, err)
					return
				}
			}
			t.Error("no history failed")
		})
	}
}

// calledFrom reports whether all these functions are on the stack.
func calledFrom(functions []string) bool {
	var pcs [64]uintptr
	found := map[string]bool{}
	for frames := runtime.CallersFrames(pcs[:runtime.Callers(2, pcs[:])]); ; {
		frame, more := frames.Next()
		for _, f := range functions {
			if strings.HasSuffix(frame.Function, f) {
				found[f] = true
			}
		}
		if !more {
			return len(found) == len(functions)
		}
	}
}
