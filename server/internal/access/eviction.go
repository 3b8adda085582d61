package access

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/server/internal/disk"
)

// liftedKey is the note that holds a volume's limits while they are lifted.
const liftedKey = "lifted-limits"

type limits struct {
	IOPS           int64 `json:"iops"`
	BytesPerSecond int64 `json:"bytes_per_second"`
}

func (g *Gate) evictAndDelete(v layout.VolumeInfo, attached []*attachment, recursive bool) (err error) {
	for _, a := range attached {
		a.notify(disk.Removed)
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, g.restoreLimits(v.Name))
		}
	}()
	// Requests that wait for a low limit would outlast any patience.
	liftErr := g.liftLimits(v)
	if !g.await(attached) {
		return errors.Join(fmt.Errorf("volume %q is still %w %v after its connections were told to end: try again", v.Name, layout.ErrAttached, g.patience), liftErr)
	}
	return g.pool.DeleteVolume(v.Name, recursive)
}

// liftLimits notes the limits first, so that they come back after a crash too.
func (g *Gate) liftLimits(v layout.VolumeInfo) error {
	old := limits{v.Objectives.MaxIOPS, v.Objectives.MaxBytesPerSecond}
	if old == (limits{}) {
		return nil
	}
	note, err := json.Marshal(old)
	if err != nil {
		return err
	}
	if err := g.pool.SetNote(v.Name, liftedKey, note); err != nil {
		return err
	}
	return g.setLimits(v.Name, 0, 0)
}

// restoreLimits undoes liftLimits, if there is anything to undo.
func (g *Gate) restoreLimits(name string) error {
	note, err := g.pool.Note(name, liftedKey)
	if err != nil || len(note) == 0 {
		return err
	}
	var old limits
	if err := json.Unmarshal(note, &old); err != nil {
		return err
	}
	if err := g.setLimits(name, old.IOPS, old.BytesPerSecond); err != nil {
		return err
	}
	return g.pool.SetNote(name, liftedKey, nil)
}

func (g *Gate) setLimits(name string, iops, bytesPerSecond int64) error {
	return g.pool.SetObjectives(name, layout.ObjectiveChanges{MaxIOPS: &iops, MaxBytesPerSecond: &bytesPerSecond})
}
