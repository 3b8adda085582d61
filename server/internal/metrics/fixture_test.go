package metrics

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/raid"
	"github.com/slabd/slabd/server/api"
	"github.com/slabd/slabd/server/internal/disk"
	"github.com/slabd/slabd/server/internal/disktest"
)

// fixture is a pool with the volumes v0, v1 and so on, and its monitor.
type fixture struct {
	t          testing.TB
	monitor    *Monitor
	inner      *disktest.Gate
	nbd, iscsi disk.Gate

	mu       sync.Mutex // stands for the pool's lock
	volumes  []layout.VolumeInfo
	status   api.Status
	counters layout.Counters
	jobs     []api.Job
	measured int
}

func newFixture(t testing.TB, volumes int) *fixture {
	f := &fixture{t: t, inner: &disktest.Gate{Volumes: map[string]*disktest.Volume{}}}
	for i := range volumes {
		name, v := fmt.Sprint("v", i), disktest.NewVolume(4096)
		f.inner.Volumes[name], f.volumes = v, append(f.volumes, layout.VolumeInfo{Name: name, UUID: v.UUID()})
	}
	f.monitor = New(Server{
		Pool: f, Log: slog.New(slog.NewTextHandler(t.Output(), nil)),
		Jobs: func() (jobs []api.Job) {
			f.locked(func() { jobs = slices.Clone(f.jobs) })
			return jobs
		},
		Status: func() (s api.Status) {
			f.locked(func() { s = f.status })
			return s
		},
	})
	f.nbd, f.iscsi = f.monitor.Gate(f.inner, "nbd"), f.monitor.Gate(f.inner, "iscsi")
	return f
}

func (f *fixture) locked(do func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	do()
}

func (f *fixture) Volumes() (all []layout.VolumeInfo) {
	f.locked(func() { all = slices.Clone(f.volumes) })
	return all
}

func (f *fixture) Volume(name string) (layout.VolumeInfo, error) {
	for _, v := range f.Volumes() {
		if v.Name == name {
			return v, nil
		}
	}
	return layout.VolumeInfo{}, layout.ErrNotFound
}

func (f *fixture) Footprint(context.Context, string) (layout.Measured[layout.Footprint], error) {
	f.locked(func() { f.measured++ })
	return layout.Measured[layout.Footprint]{Value: layout.Footprint{HDDBytes: 1000, HDDMappedBytes: 4096}, At: time.Now()}, nil
}

func (f *fixture) Counters() (c layout.Counters) {
	f.locked(func() { c = f.counters })
	return c
}

func (*fixture) Slices() map[string][]raid.SliceStatus { return nil }

func (f *fixture) attach(g disk.Gate, name string) disk.Volume {
	v, err := g.Attach(disk.Client{}, name, func(disk.Event) {})
	f.check(err)
	return v
}

func (f *fixture) check(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

// change changes the pool, and takes a sample.
func (f *fixture) change(do func()) {
	f.locked(do)
	f.monitor.last.Store(f.monitor.take(f.monitor.last.Load()))
}

// expect scrapes, and wants each line less its prefix, or with a ! no line that has the text.
func (f *fixture) expect(lines ...string) (text string) {
	f.t.Helper()
	reply := httptest.NewRecorder()
	f.monitor.Handler().ServeHTTP(reply, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	text = reply.Body.String()
	for _, line := range lines {
		if unwanted, negated := strings.CutPrefix(line, "!"); negated && strings.Contains(text, unwanted) {
			f.t.Errorf("the scrape has %s", unwanted)
		} else if !negated && !strings.Contains(text, "\nslabd_"+line+"\n") {
			f.t.Errorf("the scrape lacks %s", line)
		}
	}
	return text
}
