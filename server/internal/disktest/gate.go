package disktest

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/slabd/slabd/server/internal/disk"
)

// Gate is a disk.Gate. Its fields are set before clients come.
type Gate struct {
	Volumes map[string]*Volume
	// Account, if it has a user, is needed for every volume.
	Account disk.Account
	// Denied is a volume that nobody may attach.
	Denied string

	mu   sync.Mutex
	open map[*hold]struct{}
}

type hold struct {
	*Volume
	gate   *Gate
	notify func(disk.Event)
}

func (g *Gate) Names(c disk.Client) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(g.Volumes)), func(name string) bool {
		return name == g.Denied || c.CHAP != g.Account || strings.Contains(name, "@")
	})
}

func (g *Gate) Accounts(disk.Client, string) ([]disk.Account, bool) {
	if g.Account.User == "" {
		return nil, false
	}
	return []disk.Account{g.Account}, true
}

// Unproven leaves the logging to the protocol.
func (*Gate) Unproven(disk.Client, string, disk.Account, string) bool { return false }

func (g *Gate) Attach(c disk.Client, name string, notify func(disk.Event)) (disk.Volume, error) {
	switch {
	case g.Volumes[name] == nil:
		return nil, disk.ErrUnknown
	case name == g.Denied || c.CHAP != g.Account:
		return nil, disk.ErrDenied
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.open == nil {
		g.open = map[*hold]struct{}{}
	}
	h := &hold{g.Volumes[name], g, notify}
	g.open[h] = struct{}{}
	return h, nil
}

func (h *hold) Close() error {
	h.gate.mu.Lock()
	defer h.gate.mu.Unlock()
	delete(h.gate.open, h)
	return nil
}

// Tell passes an event to every client.
func (g *Gate) Tell(event disk.Event) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for h := range g.open {
		h.notify(event)
	}
}

// Attached counts the volumes that have not been closed.
func (g *Gate) Attached() int {
	g.mu.Lock()
	defer g.mu.Unlock()
	return len(g.open)
}

// Eventually waits for something that has to happen.
func Eventually(t testing.TB, what string, happened func() bool) {
	t.Helper()
	for end := time.Now().Add(30 * time.Second); !happened(); time.Sleep(time.Millisecond) {
		if time.Now().After(end) {
			t.Fatalf("waited in vain until %s", what)
		}
	}
}
