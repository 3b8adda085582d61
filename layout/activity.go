package layout

import (
	"slices"
	"sync/atomic"
)

// Activity is background work that is under way.
type Activity struct {
	Kind, Subject         string
	DoneBytes, TotalBytes int64
}

type activity struct {
	Activity
	owner *background
	done  atomic.Int64
}

// begin lists an activity until it ends.
func (b *background) begin(kind, subject string, totalBytes int64) *activity {
	a := &activity{Activity: Activity{Kind: kind, Subject: subject, TotalBytes: totalBytes}, owner: b}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.activities = append(b.activities, a)
	return a
}

func (a *activity) advance(bytes int64) { a.done.Add(bytes) }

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
		list = append(list, Activity{a.Kind, a.Subject, min(a.done.Load(), a.TotalBytes), a.TotalBytes})
	}
	return list
}
