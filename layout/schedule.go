package layout

import (
	"context"
	"errors"
	"time"
)

const maxKeep = 10000

// Schedule takes snapshots of a volume at an interval, and deletes the oldest of those that it took.
type Schedule struct {
	Every time.Duration `json:"every_ns"`
	Keep  int           `json:"keep"`
	// Next is when the next one is due.
	Next time.Time `json:"next"`
}

// SetSchedule gives a volume a schedule, whose first snapshot is due after one
// interval. An interval of 0 ends the schedule, and keeps its snapshots.
func (p *Pool) SetSchedule(name string, every time.Duration, keep int) error {
	if every != 0 && (every < time.Second || keep < 1 || keep > maxKeep) {
		return refuse(ErrInvalid, "volume %q: a schedule needs an interval of 1s or more, and 1 to %d snapshots to keep", name, maxKeep)
	}
	return p.editVolume(name, func(_ *volume, record *volumeRecord) error {
		if record.Schedule = (Schedule{}); every > 0 {
			record.Schedule = Schedule{every, keep, time.Now().UTC().Add(every)}
		}
		return nil
	})
}

// runSchedules takes the snapshots that are due. Those that were missed while
// the server was stopped come to one.
func (p *Pool) runSchedules(ctx context.Context) (err error) {
	var due []*volume
	p.mu.Lock()
	for _, v := range p.volumes.inOrder() {
		if s := v.record.Schedule; s.Every > 0 && (!time.Now().Before(s.Next) || v.expired() != nil) {
			due = append(due, v)
		}
	}
	p.mu.Unlock()
	for i := 0; i < len(due) && ctx.Err() == nil; i++ {
		// Old snapshots go even if a new one cannot be taken, as they may be what fills the pool.
		err = errors.Join(err, p.administer(func() error { return p.takeScheduled(due[i]) }),
			p.administer(func() error { return p.deleteAll(due[i].expired()) }))
		p.background.moves.kick()
	}
	return err
}

func (p *Pool) takeScheduled(v *volume) error {
	record, now := v.record, time.Now().UTC()
	s := &record.Schedule
	if record.Deleted || s.Every == 0 || now.Before(s.Next) {
		return nil
	}
	if name := now.Format("auto-20060102-150405"); v.snapshotNames[name] == nil {
		if _, err := p.admitSnapshot(record.Name+"@"+name, 1); err != nil {
			return err
		}
		if _, err := p.takeSnapshot(v, name, true); err != nil {
			return err
		}
	}
	s.Next = s.Next.Add(now.Sub(s.Next).Truncate(s.Every) + s.Every)
	_, err := p.saveVolume(v.id, record)
	return err
}

// expired lists scheduled snapshots beyond those to keep. One that is attached waits.
func (v *volume) expired() (old []*volume) {
	keep := v.record.Schedule.Keep
	for i := len(v.snapshots) - 1; i >= 0 && v.record.Schedule.Every > 0 && len(old) < maxAtOnce; i-- {
		if s := v.snapshots[i]; s.record.Scheduled {
			if keep--; keep < 0 && s.attached == 0 {
				old = append(old, s)
			}
		}
	}
	return old
}
