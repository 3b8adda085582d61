package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"
)

// series is what one server did at one workload, round by round.
type series struct{ rates, cpuMicros, p99Millis, p999Millis []float64 }

func reportNBD(ctx context.Context, c config) error {
	return withServers(ctx, c, append([]peer{slabd}, c.peers...), func(servers []*server) error {
		for _, s := range servers {
			if err := cmp.Or(fill(ctx, c, s), age(ctx, c, s)); err != nil {
				return err
			}
		}
		if err := reportThroughput(ctx, c, servers); err != nil {
			return err
		}
		return reportMemory(c, servers[0])
	})
}

// reportSingle runs the flushing workloads on a pool of one device.
func reportSingle(ctx context.Context, c config) error {
	fmt.Println("A pool of one device with no parity:")
	c.single, c.peers, c.workloads = true, peers[:1], workloads[len(workloads)-2:]
	return cmp.Or(reportNBD(ctx, c), reportISCSI(ctx, c))
}

// reportThroughput compares the first of the servers with the others.
func reportThroughput(ctx context.Context, c config, servers []*server) error {
	const row = "%-24s %-8s %9s %11s %15s %11s  %s\n"
	fmt.Printf("%d MiB over NBD on loopback; medians of %d turns of %d s\n\n", c.sizeMiB, c.rounds, c.seconds)
	fmt.Printf(row, "workload", "server", "IOPS", "CPU us/req", "p99, p99.9 ms", "slabd/this", "by round")
	for _, w := range c.workloads {
		for i := 0; i < len(servers) && w.name == inOrder; i++ {
			if err := fill(ctx, c, servers[i]); err != nil {
				return err
			}
		}
		all := make([]series, len(servers))
		for range c.rounds {
			for i, s := range servers {
				if err := all[i].takeTurn(ctx, c, s, w); err != nil {
					return fmt.Errorf("%s at %s: %w", s.name, w.name, err)
				}
			}
		}
		for i, s := range servers {
			var ratio, byRound string
			if i > 0 {
				each := ratios(all[0].rates, all[i].rates)
				ratio, byRound = fmt.Sprintf("%.2f", median(each)), strings.Trim(fmt.Sprintf("%.2f", each), "[]")
			}
			fmt.Printf(row, w.name, s.name, fmt.Sprintf("%.0f", median(all[i].rates)), fmt.Sprintf("%.1f", median(all[i].cpuMicros)),
				fmt.Sprintf("%.2f, %.2f", median(all[i].p99Millis), median(all[i].p999Millis)), ratio, byRound)
		}
	}
	fmt.Println()
	return nil
}

// takeTurn counts the CPU time of the background work that a turn leaves too.
func (r *series) takeTurn(ctx context.Context, c config, s *server, w workload) error {
	before, err := cpuTime(s.cmd.Process.Pid)
	if err != nil {
		return err
	}
	done, err := fio(ctx, c, s, fmt.Sprint(w.flags, " --time_based --runtime=", c.seconds))
	if err != nil {
		return err
	}
	if err := s.rest(ctx, c); err != nil {
		return err
	}
	after, err := cpuTime(s.cmd.Process.Pid)
	if err != nil {
		return err
	}
	r.rates = append(r.rates, done.Rate)
	r.p99Millis = append(r.p99Millis, done.Latency.Percentile.P99.Seconds()*1000)
	r.p999Millis = append(r.p999Millis, done.Latency.Percentile.P999.Seconds()*1000)
	r.cpuMicros = append(r.cpuMicros, float64((after-before)/time.Microsecond)/float64(done.Requests))
	return nil
}

func ratios(over, under []float64) []float64 {
	each := make([]float64, len(over))
	for i := range each {
		each[i] = over[i] / under[i]
	}
	return each
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}
