package main

import "testing"

func TestEveryWorkloadHasAMeaningOverISCSI(t *testing.T) {
	for _, w := range workloads {
		if l, err := loadOf(w); err != nil || l.bytes < 4096 || l.depth == 0 {
			t.Errorf("%s is %+v: %v", w.name, l, err)
		}
	}
	if l, _ := loadOf(workload{flags: "--rw=randwrite --bs=4k --iodepth=32 --fsync=256"}); l != (load{true, true, 4096, 32, 256}) {
		t.Errorf("got %+v", l)
	}
}

func TestParseISCSIPerf(t *testing.T) {
	const running = "\r00:00:01 - lba 17, iops current 7 (0 MB/s), iops average 7 (0 MB/s), in_flight 32"
	if rate, err := parseISCSIPerf(running + "\riops average 9 (0 MB/s)\n\nfinished.\n"); err != nil || rate != 9 {
		t.Errorf("got %v: %v", rate, err)
	}
	if _, err := parseISCSIPerf(running + "\nABORTED!"); err == nil {
		t.Error("accepted a run that was aborted")
	}
}
