package access

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/server/api"
	"github.com/slabd/slabd/server/internal/disk"
)

// purpose is why a name is held.
type purpose uint8

const (
	free purpose = iota
	// changing makes new clients wait.
	changing
	// deleting turns them away.
	deleting
)

// hold keeps new clients and other changes from some names, until release.
func (g *Gate) hold(why purpose, names ...string) (release func()) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for slices.ContainsFunc(names, func(name string) bool { return g.held[name] != free }) {
		g.released.Wait()
	}
	for _, name := range names {
		g.held[name] = why
	}
	return func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		for _, name := range names {
			delete(g.held, name)
		}
		g.released.Broadcast()
	}
}

// attachments lists those of a volume and of its snapshots.
func (g *Gate) attachments(v layout.VolumeInfo) []*attachment {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.Collect(maps.Keys(g.attached[v.UUID]))
}

// await reports whether all of the attachments were closed in time.
func (g *Gate) await(attachments []*attachment) bool {
	timeout := time.After(g.patience)
	for _, a := range attachments {
		select {
		case <-a.closed:
		case <-timeout:
			return false
		}
	}
	return true
}

// Rename renames a volume, whose rules and attachments stay with it.
func (g *Gate) Rename(name, newName string) error {
	defer g.hold(changing, name, newName)()
	return g.pool.RenameVolume(name, newName)
}

// Resize changes a volume's size, and tells those who have it attached.
func (g *Gate) Resize(name string, sizeBytes int64, shrink bool) error {
	defer g.hold(changing, name)()
	v, err := g.pool.Volume(name)
	if err != nil {
		return err
	}
	err = g.pool.ResizeVolume(name, sizeBytes, shrink)
	for _, a := range g.attachments(v) {
		if a.UUID() == v.UUID && a.Size() != v.SizeBytes {
			a.notify(disk.Resized)
		}
	}
	return err
}

// Delete deletes a volume. With Force, it first ends the attachments.
func (g *Gate) Delete(name string, d api.Deletion) error {
	defer g.hold(deleting, name)()
	v, err := g.pool.Volume(name)
	if err != nil {
		return err
	}
	// Nobody is thrown out for a deletion that will be refused.
	if attached := g.attachments(v); d.Force && len(attached) > 0 && (d.Recursive || v.Snapshots == 0) {
		return g.evictAndDelete(v, attached, d.Recursive)
	}
	err = g.pool.DeleteVolume(name, d.Recursive)
	if errors.Is(err, layout.ErrAttached) && !d.Force {
		return fmt.Errorf("%w, or add --force to end their connections", err)
	}
	return err
}
