// Package streams tells a volume's sequential reads from its random ones.
package streams

const (
	// A stream has at least so many blocks, in at least so many requests.
	minBlocks, minRequests = 64, 3
	// Requests in a deep queue arrive out of order, by up to slackRequests of their length.
	slackRequests, maxSlackBlocks = 32, 8192
	// maxAheadBlocks is how far ahead of its reader a stream is read.
	maxAheadBlocks = 22 << 10
)

// Table follows the latest few streams. The zero value is ready for use.
type Table struct {
	streams [8]Stream
	clock   uint32
}

// Stream is a run of reads that follow one another.
type Stream struct {
	start, next int64
	// blocks is how many have been read; a stream that skips has fewer than its span.
	blocks   int64
	requests uint32
	usedAt   uint32
	// stalls counts the requests in a row that have not taken it further.
	stalls uint32
	// Ahead is the first block that has not been read ahead. It is the caller's to advance.
	Ahead int64
}

// Note records a read of n blocks. It returns the stream of which it is part, or nil.
func (t *Table) Note(first int64, n int) *Stream {
	t.clock++
	end := first + int64(n)
	s, oldest := t.nearest(first, min(int64(n)*slackRequests, maxSlackBlocks))
	if s != nil {
		if s.stalls++; end > s.next {
			s.stalls = 0
		}
		s.next, s.usedAt = max(s.next, end), t.clock
		s.blocks, s.requests = s.blocks+int64(n), min(s.requests+1, minRequests)
		switch span := s.next - s.start; {
		// Random reads of a small area fall near one another too, but go over it again and again.
		case s.blocks > 3*span+minBlocks || s.stalls > slackRequests:
			oldest = s
		case s.requests < minRequests || span < minBlocks || s.blocks < span/2:
			return nil
		default:
			return s
		}
	}
	*oldest = Stream{start: first, next: end, blocks: int64(n), requests: 1, usedAt: t.clock}
	return nil
}

// nearest finds the latest stream that a read may be part of, if any, and the one that is worth least.
func (t *Table) nearest(first, slack int64) (nearest, oldest *Stream) {
	oldest = &t.streams[0]
	for i := range t.streams {
		s := &t.streams[i]
		// A scan that has ended must not capture the next one that passes the same place.
		if s.requests > 0 && first >= max(s.next-slack, s.start) && first <= s.next+slack && (nearest == nil || s.usedAt > nearest.usedAt) {
			nearest = s
		}
		if t.worth(s) < t.worth(oldest) {
			oldest = s
		}
	}
	return nearest, oldest
}

// worth lets a stream outlast the random reads around it.
func (t *Table) worth(s *Stream) int64 {
	return min(s.blocks, 4*minBlocks)*int64(s.requests/minRequests) - int64(t.clock-s.usedAt)
}

// Window is the blocks that should be read ahead now. It widens as the stream goes on.
func (s *Stream) Window() (from, to int64) {
	return max(s.Ahead, s.next), s.next + min(8*(s.next-s.start), maxAheadBlocks)
}

// Young reports that the stream has read less than 2 MiB.
func (s *Stream) Young() bool { return s.next-s.start < 512 }
