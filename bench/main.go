// Bench measures slabd beside other block servers on this machine.
//
// It starts every server itself, on loopback and in one temporary folder, and
// fills each with incompressible data that never repeats, and ages it with random
// overwrites. The servers then take
// turns at each workload. A figure is the median over the rounds. A ratio is
// the median of slabd's figure over the peer's, round by round, so that drift
// in the machine's speed cancels out.
//
// A peer is an entry in peers, and a part of the report one in sections.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
)

const mib = 1 << 20

// config is the command line.
type config struct {
	slabd, dir        string
	rounds, seconds   int
	sizeMiB, cacheMiB int
	// single gives slabd one device and no parity.
	single    bool
	peers     []peer
	workloads []workload
	sections  []section
}

// section is one part of the report. It has a folder of its own.
type section struct {
	name string
	run  func(ctx context.Context, c config) error
}

var sections = []section{
	{"nbd", reportNBD}, {"iscsi", reportISCSI}, {"single", reportSingle}, {"foreign", reportForeign}, {"scale", reportScale},
}

func main() {
	c := config{peers: peers, workloads: workloads, sections: sections}
	flag.StringVar(&c.slabd, "slabd", "bin/slabd", "the `binary` to measure")
	flag.StringVar(&c.dir, "dir", os.TempDir(), "a `folder` on the file system to measure on")
	flag.IntVar(&c.rounds, "rounds", 5, "turns of each server at each workload")
	flag.IntVar(&c.seconds, "seconds", 3, "the length of a turn")
	flag.IntVar(&c.sizeMiB, "size", 1024, "the size of each export, in `MiB`")
	flag.IntVar(&c.cacheMiB, "cache", 256, "slabd's --cache, in `MiB`")
	choose("peers", &c.peers, func(p peer) string { return p.name })
	choose("workloads", &c.workloads, func(w workload) string { return w.name })
	choose("sections", &c.sections, func(s section) string { return s.name })
	flag.Parse()
	if flag.NArg() > 0 || min(c.rounds, c.seconds, c.sizeMiB, c.cacheMiB) < 1 {
		fmt.Fprintln(os.Stderr, "bench takes only flags, and its numbers are positive: see -help")
		os.Exit(2)
	}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, c)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

// choose adds a flag that narrows a list to the named entries.
func choose[T any](name string, list *[]T, nameOf func(T) string) {
	all := *list
	var names []string
	for _, entry := range all {
		names = append(names, nameOf(entry))
	}
	flag.Func(name, "a `list` with commas, out of "+strings.Join(names, ", ")+" (default all)", func(value string) error {
		*list = nil
		for wanted := range strings.FieldsFuncSeq(value, func(r rune) bool { return r == ',' }) {
			i := slices.Index(names, wanted)
			if i < 0 {
				return fmt.Errorf("%q is not one of them", wanted)
			}
			*list = append(*list, all[i])
		}
		return nil
	})
}

func run(ctx context.Context, c config) error {
	for _, section := range c.sections {
		inner := c
		var err error
		if inner.dir, err = os.MkdirTemp(c.dir, "slabd-bench"); err == nil {
			err = errors.Join(section.run(ctx, inner), os.RemoveAll(inner.dir))
		}
		if err != nil {
			return fmt.Errorf("%s: %w", section.name, err)
		}
	}
	return nil
}
