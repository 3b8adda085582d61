package ranges

import (
	"slices"
	"time"

	"github.com/slabd/slabd/tiering/internal/store"
)

// maxRequests is how many requests one store is given at once.
const maxRequests = 64

// Source is a store. It has its own queue, so that its outage holds up no other.
type Source struct {
	// Get must end by itself: it serves all who wait, and so has no caller's context.
	// What it returns is given to store.Recycle.
	Get func(key string, span store.Span) ([]byte, error)

	// The Reader's lock guards the rest.
	queue   []*span
	workers int
}

func (r *Reader) enqueue(s *span) {
	source := s.object.Source
	source.queue = append(source.queue, s)
	if source.workers < maxRequests {
		source.workers++
		go r.work(source)
	}
}

func (r *Reader) work(source *Source) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for len(source.queue) > 0 {
		run := source.take()
		from, to := run[0].from, run[len(run)-1].to
		r.mu.Unlock()
		data, err := source.Get(run[0].object.Key, store.Span{Offset: from, Length: to - from})
		r.mu.Lock()
		for _, s := range run {
			if s.err = err; err == nil {
				s.data, s.expires = data[s.from-from:s.to-from], time.Now().Add(keepUnread)
			} else {
				r.drop(s)
			}
			s.alone = len(run) == 1
			close(s.done)
		}
	}
	source.workers--
}

// take returns the next span, with its queued neighbours, in order. Those that somebody waits for go first.
func (source *Source) take() []*span {
	var run []*span
	var bytes int64
	i := max(0, slices.IndexFunc(source.queue, func(s *span) bool { return s.readers > 0 }))
	for i >= 0 {
		next := source.queue[i]
		source.queue = slices.Delete(source.queue, i, i+1)
		if bytes += next.to - next.from; len(run) > 0 && next.from < run[0].from {
			run = slices.Insert(run, 0, next)
		} else {
			run = append(run, next)
		}
		i = slices.IndexFunc(source.queue, func(s *span) bool {
			return s.object == next.object && s.ahead == next.ahead && bytes+s.to-s.from <= maxSpanBytes &&
				(s.to == run[0].from || s.from == run[len(run)-1].to)
		})
	}
	return run
}
