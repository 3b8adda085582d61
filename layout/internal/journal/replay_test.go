package journal

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"
	"testing"

	"github.com/slabd/slabd/layout/internal/frames"
)

func TestReplayCases(t *testing.T) {
	// Records lie at 0, 1 to 3, and 4 to 6. In each copy, a frame is
	// whole (.), damaged (x) or unreadable (?).
	for name, c := range map[string]struct {
		copies       [2]string
		durable, end Position
		records      int
		err          error
	}{
		"whole":                        {[2]string{"", ""}, 7, Open, 3, nil},
		"closed before the last":       {[2]string{"", ""}, 4, 4, 2, nil},
		"frames from both copies":      {[2]string{"x.?.x.x", ".x.?.x."}, 7, Open, 3, nil},
		"one copy is gone":             {[2]string{"????????", ""}, 7, Open, 3, nil},
		"torn at its start":            {[2]string{"....x", "....x"}, 4, Open, 2, nil},
		"torn at its end":              {[2]string{"......x", "......x"}, 4, Open, 2, nil},
		"torn, and unreadable in one":  {[2]string{".....?", ".....x"}, 4, Open, 2, nil},
		"known to be durable":          {[2]string{"......x", "......x"}, 7, Open, 2, ErrDamaged},
		"a later record is there":      {[2]string{"..x", "..x"}, 0, Open, 1, ErrDamaged},
		"one later frame is there":     {[2]string{".xxxxxx", ".xxxxx."}, 0, Open, 1, ErrDamaged},
		"unreadable in every copy":     {[2]string{".....?", ".....?"}, 0, Open, 2, ErrDamaged},
		"unreadable after the last":    {[2]string{".......?", ".......?"}, 0, Open, 3, ErrDamaged},
		"unreadable after a known end": {[2]string{".......?", ".......?"}, 7, 7, 3, nil},
	} {
		m := newMirror(10)
		r, starts := New(m, 1), []Position{0, 1, 4, 7}
		records := [][]byte{{1}, bytes.Repeat([]byte{2}, 3*bodyBytes), bytes.Repeat([]byte{3}, 2*bodyBytes+1)}
		for i, record := range records {
			appendRecord(t, r, starts[i], record)
		}
		for i, states := range c.copies {
			for frame, state := range states {
				switch state {
				case 'x':
					m[i][frame][100] ^= 1
				case '?':
					m[i][frame] = nil
				}
			}
		}
		got, head, err := replay(r, 0, c.durable, c.end)
		if !errors.Is(err, c.err) || head != starts[c.records] || !slices.EqualFunc(got, records[:c.records], bytes.Equal) {
			t.Errorf("%s: %d records, up to %d, %v", name, len(got), head, err)
		}
	}
}

func TestFramesOfAnotherSaltOrLapDoNotCount(t *testing.T) {
	m := newMirror(4)
	appendRecord(t, New(m, 1000), 0, []byte("old"))
	for salt, tail := range map[uint64]Position{2000: 0, 1000: 4} {
		if got, head, err := replay(New(m, salt), tail, tail, Open); got != nil || head != tail || err != nil {
			t.Errorf("salt %d from %d: %q, up to %d, %v", salt, tail, got, head, err)
		}
	}
}

func TestReplayStopsAtARecordThatIsRefused(t *testing.T) {
	r, refused := New(newMirror(4), 1), errors.New("refused")
	appendRecord(t, r, 0, []byte("record"))
	if head, err := r.Replay(0, 0, Open, func(Position, []byte) error { return refused }); head != 0 || !errors.Is(err, refused) {
		t.Errorf("up to %d, %v", head, err)
	}
}

// The input is the headers of frames whose checksums are right.
func FuzzReplay(f *testing.F) {
	f.Add(bytes.Repeat([]byte{0, 0, 0, 0, 0, 0, 0, 0, 0, 0x10, 0, 0}, 2))
	header := func(at, length int) []byte {
		return binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint64(nil, uint64(at)), uint32(length))
	}
	f.Add(slices.Concat(header(0, 1), header(1, bodyBytes+1), header(1, bodyBytes+1), header(3, bodyBytes)))
	f.Add(slices.Concat(header(0, 2*bodyBytes), header(1, 1), header(2, 0)))
	f.Fuzz(func(t *testing.T, headers []byte) {
		m := newMirror(4)
		for i := 0; i < 4 && len(headers) > 0; i++ {
			headers = headers[copy(m[0][i][:headerBytes], headers):]
			frames.Seal(m[0][i], uint64(i))
		}
		records, head, err := replay(New(m, 0), 0, 0, Open)
		var sum Position
		for _, record := range records {
			sum += Frames(len(record))
		}
		if head != sum || head > 4 || err != nil && !errors.Is(err, ErrDamaged) {
			t.Errorf("%d frames of records, up to %d, %v", sum, head, err)
		}
	})
}
