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
		if err := reportAtSize(ctx, c, s, gib); err != nil {
			return err
		}
		if s, err = restart(ctx, c, s); err != nil {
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

// reportAtSize ends with writes, so that the restart has a journal to replay.
func reportAtSize(ctx context.Context, c config, s *server, gib int) error {
	fmt.Printf("%2d GiB mapped:", gib)
	for _, pattern := range []string{"randread", "randwrite"} {
		done, err := fio(ctx, c, s, fmt.Sprintf("--rw=%s --bs=4k --iodepth=32 --size=%dg --norandommap --end_fsync=1 --time_based --runtime=%d%s", pattern, gib, 4*c.seconds, packable))
		if err != nil {
			return err
		}
		fmt.Printf(" %s %.0f IOPS;", pattern, done.Rate)
	}
	peak, err := peakResidentBytes(s.cmd.Process.Pid)
	fmt.Printf(" peak resident memory %d MiB;", peak/mib)
	return err
}

// restart kills a server, and times its next start.
func restart(ctx context.Context, c config, s *server) (*server, error) {
	if err := s.cmd.Process.Signal(syscall.SIGKILL); err != nil {
		return s, err
	}
	<-s.exited
	began := time.Now()
	s, err := start(ctx, c, s.peer, c.dir)
	fmt.Printf(" a restart after SIGKILL takes %.1f s\n", time.Since(began).Seconds())
	return s, err
}
