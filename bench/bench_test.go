package main

import (
	"os"
	"syscall"
	"testing"
	"time"
)

func TestRatioIsTakenRoundByRound(t *testing.T) {
	// The ratio of the medians would be 30/20.
	if got := median(ratios([]float64{10, 30, 40}, []float64{5, 60, 20})); got != 2 {
		t.Errorf("got %v", got)
	}
	if got := median([]float64{9, 1, 4, 2}); got != 3 {
		t.Errorf("the median of an even count is %v", got)
	}
}

func TestParseFio(t *testing.T) {
	got, err := parseFio([]byte("fio: connected to NBD server\n" +
		`{"jobs": [{"error": 0, "read": {}, "write": {"iops": 2.5, "total_ios": 4, "clat_ns": {"percentile": {"99.900000": 7}}}}]}`))
	if err != nil || got.Rate != 2.5 || got.Requests != 4 || got.Latency.Percentile.P999 != 7 {
		t.Errorf("got %+v, %v", got, err)
	}
	for _, bad := range []string{"", `{"jobs": []}`, `{"jobs": [{}]}`, `{"jobs": [{"error": 5, "read": {"total_ios": 3}}]}`} {
		if _, err := parseFio([]byte(bad)); err == nil {
			t.Errorf("accepted %q", bad)
		}
	}
}

func TestProcAgreesWithGetrusage(t *testing.T) {
	used := func() time.Duration {
		var usage syscall.Rusage
		if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
			t.Fatal(err)
		}
		return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
	}
	ballast := make([]byte, 32*mib)
	before := used()
	for ; before < 10*tick || ballast[0] == 0; before = used() {
		for i := 0; i < len(ballast); i += os.Getpagesize() {
			ballast[i] = 1
		}
	}
	if got, err := cpuTime(os.Getpid()); err != nil || got < before-2*tick || got > used() {
		t.Errorf("CPU time %v, want about %v: %v", got, before, err)
	}
	if got, err := peakResidentBytes(os.Getpid()); err != nil || got < 32*mib || got > 1024*mib {
		t.Errorf("peak of %d bytes: %v", got, err)
	}
}
