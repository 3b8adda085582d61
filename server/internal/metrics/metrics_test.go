package metrics

import (
	"context"
	"math"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/slabd/slabd/raid"
	"github.com/slabd/slabd/server/api"
	"github.com/slabd/slabd/server/internal/disk"
	"github.com/slabd/slabd/server/internal/disktest"
)

func TestRequestsAreCountedFromZero(t *testing.T) {
	f, block := newFixture(t, 2), make([]byte, 512)
	f.expect(`volume_requests_total{op="read",protocol="iscsi",volume="v1"} 0`, `jobs_running{kind="rebuild"} 0`, `backup_last_timestamp_seconds 0`)
	f.inner.Volumes["v0@monday"] = disktest.NewVolume(4096)
	for _, v := range []disk.Volume{f.attach(f.nbd, "v0"), f.attach(f.nbd, "v0@monday")} {
		_, err := v.ReadAt(block, 0)
		f.check(err)
	}
	v := f.attach(f.iscsi, "v1")
	f.check(v.Zero(0, 512))
	f.inner.Volumes["v1"].Fail("write", syscall.ENOSPC)
	if v.TryWriteAt(block, 0) {
		t.Fatal("the write was done")
	}
	if _, err := v.WriteAt(block, 0); err == nil {
		t.Fatal("the error was swallowed")
	}
	f.expect(
		`volume_request_bytes_total{op="read",protocol="nbd",volume="v0"} 1024`, `!monday`,
		`volume_request_duration_seconds_bucket{op="read",protocol="nbd",volume="v0",le="10"} 2`,
		`volume_requests_total{op="trim",protocol="iscsi",volume="v1"} 1`,
		`volume_requests_total{op="write",protocol="iscsi",volume="v1"} 1`,
		`volume_request_errors_total{op="write",protocol="iscsi",volume="v1"} 1`,
		`volume_request_bytes_total{op="write",protocol="iscsi",volume="v1"} 0`)
}

func TestSeriesFollowTheirVolume(t *testing.T) {
	const total = `requests_total{op="flush",protocol="nbd"} 1`
	f := newFixture(t, 1)
	v := f.attach(f.nbd, "v0")
	f.check(v.Sync())
	f.check(v.Close())
	f.change(func() { f.volumes[0].Name = "db" })
	f.expect(`volume_requests_total{op="flush",protocol="nbd",volume="db"} 1`, `!"v0"`, total)
	f.change(func() { f.volumes[0].UUID = "of a new volume" })
	f.expect(`volume_requests_total{op="flush",protocol="nbd",volume="db"} 0`, total)
	f.change(func() { f.volumes = nil })
	f.expect(`!"db"`, total)
	if left := f.monitor.meters.uuids(); len(left) > 0 {
		t.Errorf("meters are left: %v", left)
	}
}

func TestScrapeWaitsForNoLock(t *testing.T) {
	f := newFixture(t, 1)
	f.check(f.attach(f.nbd, "v0").Sync())
	f.monitor.sampling.Lock()
	defer f.monitor.sampling.Unlock()
	f.locked(func() { f.expect(`volume_requests_total{op="flush",protocol="nbd",volume="v0"} 1`) })
}

func TestOddPathsAreLabels(t *testing.T) {
	f := newFixture(t, 0)
	f.change(func() {
		f.status.Devices = []api.Device{{Path: "/a", SizeBytes: 1}, {Path: "/\"\n\xff", SizeBytes: 2}, {Path: "/a", SizeBytes: 3}}
	})
	f.expect(`device_size_bytes{device="/a"} 3`, `device_size_bytes{device="/\"\n`+"\uFFFD"+`"} 2`)
}

func busyFixture(t testing.TB) *fixture {
	f := newFixture(t, 2000)
	for _, info := range f.volumes {
		v := f.attach(f.nbd, info.Name)
		_, err := v.ReadAt(make([]byte, 512), 0)
		f.check(err)
		_, err = v.WriteAt(make([]byte, 512), 0)
		f.check(err)
		f.check(v.Sync())
	}
	return f
}

func TestManyVolumesHaveFewSeries(t *testing.T) {
	f := busyFixture(t)
	text := f.expect(`volume_requests_total{op="flush",protocol="nbd",volume="v1999"} 1`, `request_duration_seconds_count{op="flush",protocol="nbd"} 2000`)
	if series := strings.Count(text, "\n"); series > 41_000 {
		t.Errorf("%d series", series)
	}
	if live := f.monitor.Live(); len(live.Volumes) != maxLiveVolumes || live.VolumeCount != 2000 {
		t.Errorf("%d of %d volumes are shown", len(live.Volumes), live.VolumeCount)
	}
}

func TestLiveFigures(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, 1)
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		go f.monitor.Run(ctx)
		time.Sleep(time.Hour)
		synctest.Wait()
		if f.measured > 0 {
			t.Error("a volume was measured with nobody watching")
		}
		c := &f.attach(f.nbd, "v0").(*metered).counters[opWrite]
		for range 100 {
			c.observe(now()-2*time.Millisecond, 4096, nil)
		}
		time.Sleep(time.Second)
		live := f.monitor.Live()
		got := live.Write
		if got.PerSecond != 100 || got.BytesPerSecond != 409600 || math.Abs(got.MeanSeconds-2e-3)+math.Abs(got.P99Seconds-2.485e-3) > 1e-9 || live.Volumes[0].Write != got {
			t.Errorf("%+v, and for the volume %+v", got, live.Volumes[0].Write)
		}
		if span := live.Time.Sub(live.History[0].Time); span > historySpan || span < historySpan-samplePeriod {
			t.Errorf("the history spans %v", span)
		}
		synctest.Wait()
		f.expect(`volume_stored_bytes{tier="hdd",volume="v0"} 1000`, `tier_mapped_bytes{tier="hdd"} 4096`)
	})
}

func TestPictureKeepsTheWorst(t *testing.T) {
	all := make([]raid.SliceStatus, 10_000)
	for i := range all {
		all[i] = raid.SliceStatus{State: raid.SliceData, OffsetBytes: int64(i) * 10, SizeBytes: 10, UsedBytes: 1}
	}
	all[7].State, all[7].Group = raid.SliceRebuilding, 7
	shown := picture(all, 100_000)
	if want := (api.Slice{Group: 7, State: "rebuilding", SizeBytes: 790, UsedBytes: 79}); len(shown) > maxLiveSlices || shown[0] != want || shown[1].State != "data" {
		t.Errorf("%d slices, beginning with %+v", len(shown), shown[:2])
	}
}

// instant is a volume whose reads cost nothing.
type instant struct{ disk.Volume }

func (instant) TryReadAt([]byte, int64) bool { return true }

func TestCountingAllocatesNothing(t *testing.T) {
	v, block := &metered{inner: instant{}, counters: new(counters)}, make([]byte, 4096)
	if n := testing.AllocsPerRun(100, func() { v.TryReadAt(block, 0) }); n > 0 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkCounting(b *testing.B) {
	v, block := &metered{inner: instant{}, counters: new(counters)}, make([]byte, 4096)
	for b.Loop() {
		v.TryReadAt(block, 0)
	}
}

func BenchmarkScrapeOf2000Volumes(b *testing.B) {
	f := busyFixture(b)
	for b.Loop() {
		b.ReportMetric(float64(strings.Count(f.expect(), "\n")), "lines")
	}
}
