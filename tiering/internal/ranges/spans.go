package ranges

import (
	"cmp"
	"slices"
	"time"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/tiering/internal/store"
)

const (
	// maxSpanBytes holds a range of a volume, and makes a full buffer some 45 requests in parallel.
	maxSpanBytes  = 2<<20 + 64<<10
	maxAheadBytes = 96 << 20
	maxAheadSpans = 1024
	// When room is short, a span that was read ahead goes if it has lain for
	// keepUnread, or for keepBegun since its last reader: the rest may be dead blocks.
	keepUnread = 5 * time.Second
	keepBegun  = 100 * time.Millisecond
)

type span struct {
	object   Object
	from, to int64
	ahead    bool

	// done is closed once data or err is set.
	done chan struct{}
	data []byte
	err  error
	// alone says that no other span shares the buffer of data.
	alone bool

	readers int
	unread  int64
	// expires is zero until it has arrived.
	expires time.Time
	dropped bool
}

// gaps returns new spans for what is not covered yet between two offsets.
func (r *Reader) gaps(o Object, from, to int64) (gaps []*span) {
	cut := func(from, to int64) {
		// Equal pieces leave no sliver to pay a request for.
		for n := (to - from + maxSpanBytes - 1) / maxSpanBytes; n > 0; n-- {
			length := (to - from) / n
			gaps = append(gaps, &span{object: o, from: from, to: from + length, unread: length, done: make(chan struct{})})
			from += length
		}
	}
	for _, s := range r.spans[o] {
		if s.from < to && from < s.to {
			cut(from, s.from)
			from = s.to
		}
	}
	cut(from, to)
	return gaps
}

func (r *Reader) start(o Object, spans []*span) {
	if len(spans) == 0 {
		return
	}
	if r.spans == nil {
		r.spans = map[Object][]*span{}
	}
	r.spans[o] = append(r.spans[o], spans...)
	slices.SortFunc(r.spans[o], func(a, b *span) int { return cmp.Compare(a.from, b.from) })
	for _, s := range spans {
		r.enqueue(s)
	}
}

func without(spans []*span, s *span) []*span {
	if i := slices.Index(spans, s); i >= 0 {
		return slices.Delete(spans, i, i+1)
	}
	return spans
}

// drop hides a span from new readers. If nobody waits for it, it is not fetched.
func (r *Reader) drop(s *span) {
	if s.readers == 0 {
		s.object.Source.queue = without(s.object.Source.queue, s)
		if s.alone {
			store.Recycle(s.data)
			s.data = nil
		}
	}
	if s.dropped {
		return
	}
	s.dropped = true
	if r.spans[s.object] = without(r.spans[s.object], s); len(r.spans[s.object]) == 0 {
		delete(r.spans, s.object)
	}
	if s.ahead {
		r.ahead = without(r.ahead, s)
		r.aheadBytes -= s.to - s.from
	}
}

// ReadAhead starts to fetch two extents and all between them, if there is room.
func (r *Reader) ReadAhead(o Object, first, last layout.Extent) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	from := int64(min(first.Offset, last.Offset))
	to := max(int64(first.Offset)+int64(first.Length), int64(last.Offset)+int64(last.Length))
	spans := r.gaps(o, from, to)
	var bytes int64
	for _, s := range spans {
		s.ahead = true
		bytes += s.to - s.from
	}
	now := time.Now()
	for r.aheadBytes+bytes > maxAheadBytes || len(r.ahead)+len(spans) > maxAheadSpans {
		i := slices.IndexFunc(r.ahead, func(s *span) bool { return s.readers == 0 && !s.expires.IsZero() && now.After(s.expires) })
		if i < 0 {
			return false
		}
		r.drop(r.ahead[i])
	}
	r.ahead = append(r.ahead, spans...)
	r.aheadBytes += bytes
	r.start(o, spans)
	return true
}
