package access

import (
	"errors"
	"log/slog"
	"net/netip"
	"strings"
	"testing"

	"github.com/slabd/slabd/internal/simdev"
	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/raid"
	"github.com/slabd/slabd/server/api"
	"github.com/slabd/slabd/server/internal/disk"
)

const mib = 1 << 20

// fixture is the gate of a pool with the volumes db and logs, and the snapshot db@one.
type fixture struct {
	*Gate
	t   *testing.T
	log strings.Builder
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{t: t}
	members := []raid.Member{{Path: "a", Device: simdev.NewMachine(1).NewDevice(raid.MinDeviceBytes)}}
	_, err := layout.Create(members, raid.Shape{Data: raid.Auto, Parity: raid.Auto})
	f.must(err)
	pool, err := layout.Open(members, layout.Options{IndexDir: t.TempDir(), Log: slog.New(slog.DiscardHandler)})
	f.must(err)
	t.Cleanup(func() { f.must(pool.Close()) })
	for _, name := range []string{"db", "logs"} {
		_, err = pool.CreateVolume(layout.VolumeSpec{Name: name, SizeBytes: mib})
		f.must(err)
	}
	_, err = pool.CreateSnapshots([]string{"db@one"})
	f.must(err)
	f.Gate = NewGate(pool, "/my state", slog.New(slog.NewTextHandler(&f.log, nil)))
	return f
}

func (f *fixture) must(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

func (f *fixture) allow(volume string, terms api.Terms) api.RuleChange {
	f.t.Helper()
	spec := api.RuleSpec{Terms: terms}
	if terms.CHAPUser != "" {
		spec.CHAPSecret = "sesame-" + terms.CHAPUser
	}
	change, err := f.Allow(volume, spec)
	f.must(err)
	return change
}

func (f *fixture) expectDenied(c disk.Client, name string) {
	f.t.Helper()
	if _, err := f.Attach(c, name, nil); !errors.Is(err, disk.ErrDenied) {
		f.t.Errorf("%+v attaching %s: %v", c, name, err)
	}
}

// host is an attachment that lets go when it is told to.
type host struct {
	disk.Volume
	events []disk.Event
}

func (f *fixture) attach(c disk.Client, name string) *host {
	f.t.Helper()
	h := new(host)
	var err error
	h.Volume, err = f.Attach(c, name, func(event disk.Event) {
		if h.events = append(h.events, event); event != disk.Resized {
			f.must(h.Close())
		}
	})
	f.must(err)
	return h
}

// from is a client of a server at 10.0.0.1.
func from(addr string) disk.Client {
	return disk.Client{Addr: netip.MustParseAddr(addr), LocalAddr: netip.MustParseAddr("10.0.0.1")}
}

func networks(texts ...string) api.Terms { return api.Terms{From: texts} }
