package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"time"
)

// workload is a name and the flags of fio that make it.
type workload struct{ name, flags string }

// inOrder is the workload before which the export is written once more from end to end.
const inOrder = "read-1m-qd8"

var workloads = []workload{
	{"randread-4k-qd32", "--rw=randread --bs=4k --iodepth=32"},
	{"randread-4k-qd1", "--rw=randread --bs=4k --iodepth=1"},
	{"read-1m-qd8-scattered", "--rw=read --bs=1m --iodepth=8"},
	{inOrder, "--rw=read --bs=1m --iodepth=8"},
	{"randwrite-4k-qd32", "--rw=randwrite --bs=4k --iodepth=32"},
	{"randwrite-4k-qd32-flush", "--rw=randwrite --bs=4k --iodepth=32 --fsync=256"},
	{"randwrite-4k-qd1-flush", "--rw=randwrite --bs=4k --iodepth=1 --fsync=1"},
	{"write-1m-qd8-flush", "--rw=write --bs=1m --iodepth=8 --fsync=64"},
}

// fioCount is what fio did.
type fioCount struct {
	Rate     float64 `json:"iops"`
	Requests int64   `json:"total_ios"`
	Latency  struct {
		Percentile struct {
			P99  time.Duration `json:"99.000000"`
			P999 time.Duration `json:"99.900000"`
		}
	} `json:"clat_ns"`
}

func fio(ctx context.Context, c config, s *server, flags string) (fioCount, error) {
	args := []string{
		"fio", "--name=job", "--ioengine=nbd", "--uri=" + s.uri, fmt.Sprint("--size=", c.sizeMiB, "m"),
		"--randrepeat=0", "--refill_buffers", "--output-format=json",
	}
	text, err := output(ctx, append(args, strings.Fields(flags)...)...)
	if err != nil {
		return fioCount{}, err
	}
	return parseFio(text)
}

func parseFio(text []byte) (fioCount, error) {
	var report struct {
		Jobs []struct {
			Error       int
			Read, Write fioCount
		}
	}
	// The nbd engine prints a greeting before the report.
	if err := json.Unmarshal(text[max(0, bytes.IndexByte(text, '{')):], &report); err != nil {
		return fioCount{}, fmt.Errorf("fio's report: %w", err)
	}
	if len(report.Jobs) == 1 {
		job := report.Jobs[0]
		if done := cmp.Or(job.Read, job.Write); job.Error == 0 && done.Requests > 0 {
			return done, nil
		}
	}
	return fioCount{}, fmt.Errorf("fio failed or did nothing: %+v", report.Jobs)
}

// age overwrites the export at random, about twice over.
func age(ctx context.Context, c config, s *server) error {
	if _, err := fio(ctx, c, s, fmt.Sprint("--rw=randwrite --bs=4k --iodepth=32 --norandommap --end_fsync=1 --io_size=", 2*c.sizeMiB, "m")); err != nil {
		return fmt.Errorf("age %s: %w", s.name, err)
	}
	return s.rest(ctx, c)
}

func fill(ctx context.Context, c config, s *server) error {
	if _, err := fio(ctx, c, s, "--rw=write --bs=1m --iodepth=8 --end_fsync=1"); err != nil {
		return fmt.Errorf("fill %s: %w", s.name, err)
	}
	return s.rest(ctx, c)
}
