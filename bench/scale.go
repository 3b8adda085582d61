package main

import (
	"cmp"
	"context"
	"fmt"
	"syscall"
	"time"
)

const packable = " --buffer_compress_percentage=92 --buffer_compress_chunk=4k"

// reportScale measures memory and restarts at two sizes, and then many connections.
func reportScale(ctx context.Context, c config) (err error) {
	fmt.Println("A 16 TiB volume with --cache 128M, and data that compresses to a tenth:")
	c.cacheMiB, c.sizeMiB = 128, 16<<20
	s, err := start(ctx, c, slabd, c.dir)
	if err != nil {
		return err
	}
	defer func() {
		if s != nil {
			err = cmp.Or(err, s.stop())
		}
	}()
	mappedGiB := 0
	for _, gib := range []int{5, 50} {
		if _, err := fio(ctx, c, s, fmt.Sprintf("--rw=write --bs=1m --iodepth=8 --offset=%dg --size=%dg%s", mappedGiB, gib-mappedGiB, packable)); err != nil {
			return err
		}
		mappedGiB = gib
		if s, err = reportAtSize(ctx, c, s, gib); err != nil {
			return err
		}
	}
	for _, n := range []int{50, 500} {
		done, err := fio(ctx, c, s, fmt.Sprint("--rw=randread --bs=4k --size=1g --thread --group_reporting --norandommap --time_based --runtime=", c.seconds, " --numjobs=", n))
		if err != nil {
			return err
		}
		fmt.Printf("%3d connections, one read at a time each: %.0f IOPS, p99 %v\n", n, done.Rate, done.Latency.Percentile.P99.Round(100*time.Microsecond))
	}
	return reportMemory(c, s)
}

// reportAtSize kills the server after each turn of writes, so that its restart has a journal to replay.
func reportAtSize(ctx context.Context, c config, s *server, gib int) (*server, error) {
	turn := func(pattern string, seconds int) (fioCount, error) {
		return fio(ctx, c, s, fmt.Sprintf("--rw=%s --bs=4k --iodepth=32 --size=%dg --norandommap --end_fsync=1 --time_based --runtime=%d%s", pattern, gib, seconds, packable))
	}
	if err := s.rest(ctx, c); err != nil {
		return s, err
	}
	reads, err := turn("randread", 4*c.seconds)
	var writes, restarts []float64
	var peakBytes int64
	for range c.rounds {
		var done fioCount
		var peak int64
		if err == nil {
			done, err = turn("randwrite", 4*c.seconds)
		}
		if err == nil {
			peak, err = peakResidentBytes(s.cmd.Process.Pid)
		}
		if err = cmp.Or(err, s.cmd.Process.Signal(syscall.SIGKILL)); err != nil {
			return s, err
		}
		<-s.exited
		began := time.Now()
		if s, err = start(ctx, c, s.peer, c.dir); err != nil {
			return s, err
		}
		writes, restarts, peakBytes = append(writes, done.Rate), append(restarts, time.Since(began).Seconds()), max(peakBytes, peak)
	}
	fmt.Printf("%2d GiB mapped: random reads %.0f IOPS, writes %.0f; peak resident memory %d MiB; a restart after SIGKILL takes %.1f s, of %.1f\n",
		gib, reads.Rate, writes, peakBytes/mib, median(restarts), restarts)
	return s, nil
}
