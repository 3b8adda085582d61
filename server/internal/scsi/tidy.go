package scsi

import (
	"context"
	"log/slog"
	"time"
)

const tidyEvery = time.Minute

// Tidy forgets the units of deleted volumes, until ctx ends. It has to look for
// them, as nothing tells of a snapshot that its schedule deletes. existing lists
// the UUIDs of all volumes and snapshots.
func (us *Units) Tidy(ctx context.Context, existing func() ([]string, error)) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(tidyEvery):
		}
		// The units come first, so that none is of a volume newer than the list.
		gone := us.unused()
		if len(gone) == 0 {
			continue
		}
		uuids, err := existing()
		if err != nil {
			us.failures.Print("cannot list the volumes", slog.Any("cause", err))
			continue
		}
		for _, uuid := range uuids {
			delete(gone, uuid)
		}
		us.forget(gone)
	}
}

func (us *Units) unused() map[string]struct{} {
	us.mu.Lock()
	defer us.mu.Unlock()
	uuids := map[string]struct{}{}
	for uuid, u := range us.byUUID {
		if u.isUnused() {
			uuids[uuid] = struct{}{}
		}
	}
	return uuids
}

func (us *Units) forget(uuids map[string]struct{}) {
	us.mu.Lock()
	defer us.mu.Unlock()
	for uuid := range uuids {
		if u := us.byUUID[uuid]; u != nil && u.isUnused() {
			delete(us.byUUID, uuid)
		}
	}
}

func (u *unit) isUnused() bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	return len(u.members) == 0
}
