package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
)

// load is what a workload asks for, apart from fio.
type load struct {
	writes, random           bool
	bytes, depth, flushEvery int
}

func loadOf(w workload) (l load, err error) {
	numbers := map[string]*int{"--bs": &l.bytes, "--iodepth": &l.depth, "--fsync": &l.flushEvery}
	for option := range strings.FieldsSeq(w.flags) {
		name, value, _ := strings.Cut(option, "=")
		if name == "--rw" {
			l.writes, l.random = strings.HasSuffix(value, "write"), strings.HasPrefix(value, "rand")
			continue
		}
		digits := strings.TrimRight(value, "km")
		n, err := strconv.Atoi(digits)
		if err != nil || numbers[name] == nil {
			return l, fmt.Errorf("%s: %s has no meaning over iSCSI", w.name, option)
		}
		*numbers[name] = n * map[string]int{"": 1, "k": 1 << 10, "m": mib}[value[len(digits):]]
	}
	return l, nil
}

// reportISCSI runs the same workloads on targets of its own: slabd and tgt.
func reportISCSI(ctx context.Context, c config) (err error) {
	var targets []*target
	defer func() {
		for _, t := range targets {
			err = errors.Join(err, t.stop())
		}
	}()
	for _, launch := range []func(context.Context, config, string) (*target, error){startSlabdTarget, startTgt} {
		t, err := launch(ctx, c, c.dir)
		if t != nil {
			targets = append(targets, t)
		}
		if err != nil {
			return err
		}
		if err := cmp.Or(t.cover(ctx, c, filling, 1), t.cover(ctx, c, load{random: true, bytes: 4096, depth: 32}, 2)); err != nil {
			return err
		}
	}

	fmt.Printf("%d MiB over iSCSI on loopback; medians of %d turns of %d s\n\n", c.sizeMiB, c.rounds, c.seconds)
	fmt.Printf("%-24s %10s %10s %14s %14s %10s  %s\n", "workload", "slabd IOPS", "tgt IOPS", "slabd CPU us", "tgt CPU us", "slabd/tgt", "by round")
	for _, w := range c.workloads {
		l, err := loadOf(w)
		if err != nil {
			return err
		}
		for i := 0; i < len(targets) && w.name == inOrder; i++ {
			if err := targets[i].cover(ctx, c, filling, 1); err != nil {
				return err
			}
		}
		var both [2]series
		for turn := range 2 * c.rounds {
			if err := targets[turn%2].measure(ctx, c, l, &both[turn%2]); err != nil {
				return fmt.Errorf("%s at %s: %w", targets[turn%2].name, w.name, err)
			}
		}
		ours, theirs := both[0], both[1]
		each := ratios(ours.rates, theirs.rates)
		fmt.Printf("%-24s %10.0f %10.0f %14.1f %14.1f %10.2f  %.2f\n", w.name,
			median(ours.rates), median(theirs.rates), median(ours.cpuMicros), median(theirs.cpuMicros), median(each), each)
	}
	fmt.Println()
	return nil
}

var filling = load{bytes: mib, depth: 8}

// cover writes the size of the LUN, so many times.
func (t *target) cover(ctx context.Context, c config, l load, times int) error {
	_, err := t.write(ctx, c, l, func(done int) bool { return done < times*c.sizeMiB*mib/l.bytes })
	if err = cmp.Or(err, t.rest(ctx, c)); err != nil {
		return fmt.Errorf("fill %s: %w", t.name, err)
	}
	return nil
}

// measure adds a turn to a series, with the CPU time of the background work that it leaves.
func (t *target) measure(ctx context.Context, c config, l load, to *series) error {
	before, beforeErr := cpuTime(t.cmd.Process.Pid)
	var rate float64
	var err error
	if l.writes {
		end := time.Now().Add(time.Duration(c.seconds) * time.Second)
		rate, err = t.write(ctx, c, l, func(int) bool { return time.Now().Before(end) })
	} else {
		rate, err = t.read(ctx, c, l)
	}
	if err = cmp.Or(beforeErr, err, t.rest(ctx, c)); err != nil {
		return err
	}
	after, err := cpuTime(t.cmd.Process.Pid)
	to.rates = append(to.rates, rate)
	to.cpuMicros = append(to.cpuMicros, float64((after-before).Microseconds())/rate/float64(c.seconds))
	return err
}

func (t *target) read(ctx context.Context, c config, l load) (float64, error) {
	args := strings.Fields(fmt.Sprintf("iscsi-perf -t %d -m %d -b %d", c.seconds, l.depth, l.bytes/sectorBytes))
	if l.random {
		args = append(args, "-r")
	}
	report, err := output(ctx, append(args, t.uri)...)
	if err != nil {
		return 0, err
	}
	return parseISCSIPerf(string(report))
}

// parseISCSIPerf takes the last average, which covers the whole run.
func parseISCSIPerf(report string) (rate float64, err error) {
	parts := strings.Split(report, "iops average")
	if _, err := fmt.Sscan(parts[len(parts)-1], &rate); err != nil || rate <= 0 || !strings.Contains(report, "finished") {
		return 0, fmt.Errorf("iscsi-perf failed or did nothing:\n%s", report)
	}
	return rate, nil
}
