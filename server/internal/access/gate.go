// Package access decides who may attach a pool's volumes, and keeps track of
// who has.
//
// A volume with no rules is open to this machine only. One with rules is open
// to the clients that match one, wherever they are. Snapshots follow their
// volume. The rules are a note of the volume, so they are as durable as it is.
//
// Rules are found by name, so every change to a volume's name, rules, size or
// existence goes through the Gate, which holds the name meanwhile. A client that
// wants a held name waits, and so cannot slip between a change and its effect
// on the attachments. Gate.mu comes before the pool's locks, and is held
// neither across I/O nor while a protocol is notified.
package access

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/server/internal/disk"
)

// Gate is the disk.Gate of a pool.
type Gate struct {
	pool    *layout.Pool
	denials *denialLog
	// patience is how long a change waits for the attachments that it ends.
	patience time.Duration

	mu sync.Mutex
	// held has the names that are being changed.
	held     map[string]purpose
	released sync.Cond
	// attached is keyed by the UUID of the volume, for its snapshots too.
	attached map[string]map[*attachment]struct{}
}

// NewGate returns the gate of a pool. The state directory goes into the
// commands that the log suggests.
func NewGate(pool *layout.Pool, stateDir string, log *slog.Logger) *Gate {
	g := &Gate{
		pool: pool, denials: newDenialLog(log, stateDir), patience: 10 * time.Second,
		held: map[string]purpose{}, attached: map[string]map[*attachment]struct{}{},
	}
	g.released.L = &g.mu
	for _, v := range pool.Volumes() {
		if err := g.restoreLimits(v.Name); err != nil {
			log.Warn("cannot restore the limits that an unfinished delete lifted: set them with `slabd volume set`", "volume", v.Name, "cause", err)
		}
	}
	return g
}

// Names lists the volumes that a client may attach. A client that is shown none
// of them has been turned away, and the log says so.
func (g *Gate) Names(c disk.Client) (names []string) {
	volumes := g.pool.Volumes()
	var first verdict
	for i, v := range volumes {
		if verdict := g.judge(c, v.Name); verdict.admitted {
			names = append(names, v.Name)
		} else if i == 0 {
			first = verdict
		}
	}
	if len(names) == 0 && len(volumes) > 0 {
		g.denials.record(c, volumes[0].Name, first.reason, disk.Account{})
	}
	return names
}

// judge applies a volume's rules. Rules that cannot be read admit nobody.
func (g *Gate) judge(c disk.Client, volume string) verdict {
	p, err := g.load(volume)
	if err != nil {
		return verdict{reason: err.Error()}
	}
	return p.judge(c)
}

// Accounts lists the CHAP accounts that would get a client into a volume, or
// with an empty name into any. needed says that it takes one of them.
func (g *Gate) Accounts(c disk.Client, name string) (accounts []disk.Account, needed bool) {
	volumes := []layout.VolumeInfo{{Name: disk.VolumeOf(name)}}
	if name == "" {
		volumes = g.pool.Volumes()
	}
	c.CHAP = disk.Account{}
	open := false
	for _, v := range volumes {
		p, err := g.load(v.Name)
		if err != nil {
			continue // Attach reports it.
		}
		open = open || p.judge(c).admitted
		for _, r := range p.Rules {
			holder := c
			if holder.CHAP = r.account(); r.CHAPUser != "" && r.unmet(holder) == "" && !slices.Contains(accounts, holder.CHAP) {
				accounts = append(accounts, holder.CHAP)
			}
		}
	}
	return accounts, len(accounts) > 0 && !open
}

// Unproven logs a failed CHAP login, and the rule that would give the client an
// account. A discovery counts against the first volume that has one for it.
func (g *Gate) Unproven(c disk.Client, name string, wanted disk.Account, reason string) bool {
	volumes := g.pool.Volumes()
	i := slices.IndexFunc(volumes, func(v layout.VolumeInfo) bool {
		if name != "" {
			return v.Name == disk.VolumeOf(name)
		}
		accounts, _ := g.Accounts(c, v.Name)
		return len(accounts) > 0
	})
	if i < 0 && (name != "" || len(volumes) == 0) {
		return false
	}
	wanted.User = cmp.Or(wanted.User, "USER")
	g.denials.record(c, volumes[max(i, 0)].Name, reason, wanted)
	return true
}

// Attach opens a volume or a snapshot for a client that may have it.
func (g *Gate) Attach(c disk.Client, name string, notify func(disk.Event)) (disk.Volume, error) {
	a, denial, err := g.admit(c, name, notify)
	switch {
	case errors.Is(err, layout.ErrNotFound), errors.Is(err, layout.ErrInvalid):
		return nil, fmt.Errorf("%w: %w", disk.ErrUnknown, err)
	case err != nil:
		return nil, err
	case a == nil:
		g.denials.record(c, disk.VolumeOf(name), denial, disk.Account{})
		return nil, disk.ErrDenied // The reason is not for the client.
	}
	return a, nil
}

func (g *Gate) admit(c disk.Client, name string, notify func(disk.Event)) (a *attachment, denial string, err error) {
	volume := disk.VolumeOf(name)
	g.mu.Lock()
	defer g.mu.Unlock()
	for g.held[volume] == changing {
		g.released.Wait()
	}
	if g.held[volume] == deleting {
		return nil, "", fmt.Errorf("%w: volume %q is being deleted", disk.ErrUnknown, volume)
	}
	info, err := g.pool.Volume(volume)
	if err != nil {
		return nil, "", err
	}
	verdict := g.judge(c, volume)
	if !verdict.admitted {
		return nil, verdict.reason, nil
	}
	d, err := g.pool.Attach(name)
	if err != nil {
		return nil, "", err
	}
	a = &attachment{
		gate: g, disk: d, family: info.UUID, client: c, notify: notify,
		readOnly: verdict.readOnly || d.ReadOnly(), closed: make(chan struct{}),
	}
	if g.attached[a.family] == nil {
		g.attached[a.family] = map[*attachment]struct{}{}
	}
	g.attached[a.family][a] = struct{}{}
	return a, "", nil
}

func (g *Gate) forget(a *attachment) {
	g.mu.Lock()
	defer g.mu.Unlock()
	family := g.attached[a.family]
	if _, open := family[a]; open {
		close(a.closed)
		if delete(family, a); len(family) == 0 {
			delete(g.attached, a.family)
		}
	}
}
