package metrics

import (
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/slabd/slabd/layout"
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

func TestVolumeBucketsAreExact(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, 1)
		c := &f.attach(f.nbd, "v0").(*metered).counters[opRead]
		var want []string
		for i, b := range volumeBuckets {
			c.observe(now()-b.bound, 0, nil)
			c.observe(now()-b.bound-1, 0, nil)
			want = append(want, fmt.Sprintf(`volume_request_duration_seconds_bucket{op="read",protocol="nbd",volume="v0",le="%g"} %d`, b.bound.Seconds(), 2*i+1))
		}
		f.expect(want...)
	})
}

func TestDetailCanBeCut(t *testing.T) {
	f := newFixture(t, 1)
	f.check(f.attach(f.nbd, "v0").Sync())
	const pool = `request_duration_seconds_count{op="flush",protocol="nbd"} 1`
	f.monitor.server.Detail = Counters
	f.expect(pool, `volume_requests_total{op="flush",protocol="nbd",volume="v0"} 1`, `!volume_request_duration`)
	f.monitor.server.Detail = Off
	f.expect(pool, `!slabd_volume_`)
}

func TestScrapeIsTextWhateverIsAskedFor(t *testing.T) {
	f, reply, request := newFixture(t, 1), httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/metrics", nil)
	request.Header.Set("Accept", "application/vnd.google.protobuf;proto=io.prometheus.client.MetricFamily;encoding=delimited")
	request.Header.Set("Accept-Encoding", "gzip")
	f.monitor.Handler().ServeHTTP(reply, request)
	body, err := gzip.NewReader(reply.Body)
	f.check(err)
	text, err := io.ReadAll(body)
	f.check(err)
	kind := reply.Header().Get("Content-Type")
	if !strings.HasPrefix(kind, "text/plain; version=0.0.4") || strings.Count(string(text), "_requests_total counter\n") != 2 {
		t.Errorf("%s:\n%s", kind, text)
	}
}

func TestBackgroundWorkShowsItsProgress(t *testing.T) {
	f := newFixture(t, 0)
	f.expect(`mover_backlog_bytes 0`, `mover_reclaimed_bytes_total 0`, `jobs_running{kind="reshape"} 0`)
	f.change(func() {
		f.counters = layout.Counters{MovedBytes: 1, ReclaimedBytes: 2, MoverBacklogBytes: 3}
		f.status.Sources = []api.Source{{Name: "old", StagedBytes: 4, DestagedBytes: 5}}
		f.jobs = []api.Job{{Kind: api.JobRebuild, State: api.JobRunning, DoneBytes: 6, TotalBytes: 7}}
	})
	f.expect(`mover_written_bytes_total 1`, `mover_reclaimed_bytes_total 2`, `mover_backlog_bytes 3`,
		`source_staged_bytes{volume="old"} 4`, `source_destaged_bytes_total{volume="old"} 5`,
		`jobs_done_bytes{kind="rebuild"} 6`, `jobs_size_bytes{kind="rebuild"} 7`)
}

func TestJobsAreCountedOnce(t *testing.T) {
	f := newFixture(t, 0)
	f.change(func() {
		f.jobs = []api.Job{
			{ID: 1, Kind: api.JobScrub, State: api.JobDone, TotalBytes: 1},
			{ID: 2, Kind: api.JobScrub, State: api.JobRunning, DoneBytes: 2, TotalBytes: 10},
			{ID: 3, Kind: api.JobDestage, Subject: "a", State: api.JobRunning, TotalBytes: 20},
			{ID: 4, Kind: api.JobDestage, Subject: "b", State: api.JobRunning, TotalBytes: 300},
			{Kind: api.JobScrub, State: api.JobRunning, DoneBytes: 3, TotalBytes: 10},
			{Kind: api.JobDestage, Subject: "a", State: api.JobRunning, TotalBytes: 20},
		}
	})
	f.expect(`jobs_done_bytes{kind="scrub"} 3`, `jobs_size_bytes{kind="scrub"} 10`, `jobs_running{kind="destage"} 2`, `jobs_size_bytes{kind="destage"} 320`)
}

func TestTrafficOutlastsItsConnection(t *testing.T) {
	f := newFixture(t, 1)
	for range 2 {
		v := f.attach(f.nbd, "v0")
		f.check(errors.Join(v.Sync(), v.Close()))
		for _, want := range []float64{1, 0} {
			all, byUUID := f.monitor.meters.sample(1)
			if got := byUUID[v.UUID()]; all.Flush.PerSecond != want || (got == nil) != (want == 0) || got != nil && got.Flush.PerSecond != want {
				t.Errorf("want %v flushes; got %+v, and for the volume %+v", want, all.Flush, got)
			}
		}
	}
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

// sink is a client that keeps nothing of a scrape.
type sink struct{ bytes int }

func (*sink) Header() http.Header { return http.Header{} }
func (*sink) WriteHeader(int)     {}

func (s *sink) Write(p []byte) (int, error) {
	s.bytes += len(p)
	return len(p), nil
}

func TestEveryVolumeHasEverySeries(t *testing.T) {
	f := busyFixture(t)
	text := f.expect(`request_duration_seconds_count{op="flush",protocol="nbd"} 2000`,
		`volume_request_duration_seconds_count{op="flush",protocol="nbd",volume="v1999"} 1`,
		`volume_request_duration_seconds_bucket{op="trim",protocol="iscsi",volume="v1999",le="+Inf"} 0`)
	if series := strings.Count(text, `volume="`); series != 2000*121 {
		t.Errorf("%d series", series)
	}
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f.check(f.monitor.streamVolumes(new(sink)))
	if runtime.ReadMemStats(&after); after.TotalAlloc-before.TotalAlloc > 1<<20 {
		t.Errorf("writing them took %d bytes of memory", after.TotalAlloc-before.TotalAlloc)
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
	start := cpuTime(b)
	for b.Loop() {
		v.TryReadAt(block, 0)
	}
	b.ReportMetric(float64(cpuTime(b)-start)/float64(b.N), "cpu-ns/op")
}

func BenchmarkScrapeOf2000Volumes(b *testing.B) {
	f, request := busyFixture(b), httptest.NewRequest(http.MethodGet, "/metrics", nil)
	request.Header.Set("Accept-Encoding", "gzip")
	for _, detail := range []Detail{Full, Counters, Off} {
		b.Run(string(detail), func(b *testing.B) {
			f.monitor.server.Detail = detail
			handler, text, client := f.monitor.Handler(), f.expect(), new(sink)
			start := cpuTime(b)
			for b.Loop() {
				handler.ServeHTTP(client, request)
			}
			b.ReportMetric(float64(cpuTime(b)-start)/float64(b.N), "cpu-ns/op")
			b.ReportMetric(float64(strings.Count(text, "\nslabd_")), "series")
			b.ReportMetric(float64(len(text)), "text-B")
			b.ReportMetric(float64(client.bytes/b.N), "sent-B")
		})
	}
}

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		b.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
