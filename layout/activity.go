package layout

import (
	"slices"
	"sync/atomic"
	"time"
)

// Activity is background work that is under way.
type Activity struct {
	Kind, Subject         string
	DoneBytes, TotalBytes int64
}

type activity struct {
	kind, subject string
	owner         *background
	done, total   atomic.Int64
}

// begin lists an activity until it ends.
func (b *background) begin(kind, subject string, totalBytes int64) *activity {
	a := &activity{kind: kind, subject: subject, owner: b}
	a.total.Store(totalBytes)
	b.mu.Lock()
	defer b.mu.Unlock()
	b.activities = append(b.activities, a)
	return a
}

func (a *activity) advance(bytes int64) { a.done.Add(bytes) }

// expect is for work that learns on the way how much is left.
func (a *activity) expect(leftBytes int64) { a.total.Store(a.done.Load() + leftBytes) }

func (a *activity) end() {
	b := a.owner
	b.mu.Lock()
	defer b.mu.Unlock()
	b.activities = slices.DeleteFunc(b.activities, func(other *activity) bool { return other == a })
}

// Activities lists the background work that is under way.
func (p *Pool) Activities() []Activity {
	list := p.realignActivities()
	if s := p.raid.Scrub(); s.Running {
		list = append(list, Activity{Kind: "scrub", DoneBytes: s.CheckedBytes, TotalBytes: s.TotalBytes})
	}
	p.mu.Lock()
	for _, v := range p.volumes.deleted {
		if v.holds == 0 {
			done, total := v.deleteProgress()
			list = append(list, Activity{"delete", v.name(), done, total})
		}
	}
	for _, s := range p.sourcesInOrder() {
		if s.Migrating {
			list = append(list, Activity{"migrate", p.sourceInfo(s).Volume, s.migratedBytes(), s.SizeBytes})
		}
	}
	p.mu.Unlock()
	p.background.mu.Lock()
	defer p.background.mu.Unlock()
	for _, a := range p.background.activities {
		total := a.total.Load()
		list = append(list, Activity{a.kind, a.subject, min(a.done.Load(), total), total})
	}
	return list
}

// poll passes on a measure of progress until it is stopped.
func poll(progress func(done, total int64), measure func() (done, total int64)) (stop func()) {
	if progress == nil {
		return func() {}
	}
	stopping := make(chan struct{})
	go func() {
		for tick := time.Tick(200 * time.Millisecond); ; {
			if done, total := measure(); total > 0 {
				progress(done, total)
			}
			select {
			case <-tick:
			case <-stopping:
				return
			}
		}
	}()
	return func() { stopping <- struct{}{} }
}
