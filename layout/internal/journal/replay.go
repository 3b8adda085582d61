package journal

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/slabd/slabd/layout/internal/frames"
)

// ErrDamaged is the kind of error for a durable record that no copy can give.
var ErrDamaged = errors.New("the journal is damaged in every copy")

// Open is the end of a log that may go on for the whole ring.
const Open = ^Position(0)

// Replay hands over the records from tail up to end, in order, and returns the
// position after the last. Each frame is taken from any copy in which it
// verifies. The first record with a frame that verifies in none ends the log:
//
//	it lies before durable                 damage: it was known to be whole
//	a frame of a later record verifies     damage: it was durable before that was written
//	that frame cannot be read in any copy  damage: nothing shows that it was not durable
//	otherwise                              a torn tail, which was never acknowledged
func (r *Ring) Replay(tail, durable, end Position, apply func(at Position, record []byte) error) (Position, error) {
	in := &reader{ring: r}
	limit := min(end, tail+r.Frames())
	at := tail
	for at < limit {
		record, ok := in.record(at, limit)
		if !ok {
			return at, in.judgeEnd(at, durable, limit)
		}
		if err := apply(at, record); err != nil {
			return at, err
		}
		at += Frames(len(record))
	}
	return at, nil
}

func (in *reader) record(at, limit Position) (record []byte, ok bool) {
	for next, length := at, 1; len(record) < length; next++ {
		frame := in.frame(next)
		if frame == nil || next >= limit || Position(binary.LittleEndian.Uint64(frame)) != at {
			in.missed = next
			return nil, false
		}
		length = int(binary.LittleEndian.Uint32(frame[8:]))
		record = append(record, frame[headerBytes:][:max(min(bodyBytes, length-len(record)), 0)]...)
	}
	return record, len(record) > 0
}

func (in *reader) judgeEnd(at, durable, limit Position) error {
	if at < durable {
		return fmt.Errorf("%w: record %d is missing", ErrDamaged, at)
	}
	if err := in.unreadable(in.missed); err != nil {
		return fmt.Errorf("%w: record %d: %w", ErrDamaged, at, err)
	}
	for next := at + 1; next < limit; next++ {
		if frame := in.frame(next); frame != nil && Position(binary.LittleEndian.Uint64(frame)) > at {
			return fmt.Errorf("%w: record %d is missing, and later ones are there", ErrDamaged, at)
		}
	}
	return nil
}

const windowFrames = 256

// reader reads all copies a window at a time.
type reader struct {
	ring        *Ring
	start, stop Position
	copies      [][]byte
	missed      Position // the frame that ended the last record
}

// frame returns a verified frame, or nil.
func (in *reader) frame(at Position) []byte {
	if at < in.start || at >= in.stop {
		in.load(at)
	}
	for _, window := range in.copies {
		if frame := window[(at-in.start)*frames.Bytes:][:frames.Bytes]; frames.Valid(frame, in.ring.salt+uint64(at)) {
			return frame
		}
	}
	return nil
}

func (in *reader) load(at Position) {
	index := at % in.ring.Frames()
	in.start, in.stop = at, at+min(windowFrames, in.ring.Frames()-index)
	for i := range in.ring.mirror.Copies() {
		if i == len(in.copies) {
			in.copies = append(in.copies, make([]byte, windowFrames*frames.Bytes))
		}
		// What cannot be read does not verify, and judgeEnd asks why where it matters.
		_ = in.ring.mirror.ReadCopy(i, in.copies[i][:(in.stop-at)*frames.Bytes], int64(index)*frames.Bytes)
	}
}

// unreadable is an error if no copy of a frame can be read at all.
func (in *reader) unreadable(at Position) (first error) {
	frame := make([]byte, frames.Bytes)
	for i := range in.ring.mirror.Copies() {
		err := in.ring.mirror.ReadCopy(i, frame, int64(at%in.ring.Frames())*frames.Bytes)
		if err == nil {
			return nil
		}
		first = cmp.Or(first, err)
	}
	return first
}
