package journal

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"

	"github.com/slabd/slabd/layout/internal/frames"
)

// memoryMirror is two copies of a list of frames, in which nil cannot be read.
type memoryMirror [2][][]byte

func newMirror(n int) (m memoryMirror) {
	for i := range m {
		m[i] = slices.Collect(slices.Chunk(make([]byte, n*frames.Bytes), frames.Bytes))
	}
	return m
}

func (m memoryMirror) Len() int64  { return int64(len(m[0])) * frames.Bytes }
func (m memoryMirror) Copies() int { return len(m) }

func (m memoryMirror) ReadCopy(copyIndex int, buf []byte, offset int64) (err error) {
	clear(buf)
	for i, frame := range m[copyIndex][offset/frames.Bytes:][:len(buf)/frames.Bytes] {
		if copy(buf[i*frames.Bytes:], frame) == 0 {
			err = syscall.EIO
		}
	}
	return err
}

func (m memoryMirror) WriteSync(data []byte, offset int64) error {
	for _, list := range m {
		for i := range len(data) / frames.Bytes {
			copy(list[int(offset/frames.Bytes)+i], data[i*frames.Bytes:])
		}
	}
	return nil
}

func appendRecord(t *testing.T, r *Ring, at Position, parts ...[]byte) {
	t.Helper()
	if err := r.Append(at, parts); err != nil {
		t.Fatal(err)
	}
}

func replay(r *Ring, tail, durable, end Position) (records [][]byte, head Position, err error) {
	head, err = r.Replay(tail, durable, end, func(_ Position, record []byte) error {
		records = append(records, record)
		return nil
	})
	return records, head, err
}

func TestFrameFormat(t *testing.T) {
	const want = "0201000000000000" + "06000000" + "7265636f7264" + "001871e30f5f76b2"
	m := newMirror(4)
	appendRecord(t, New(m, 0x5a17), 0x0102, []byte("rec"), nil, []byte("ord"))
	frame := m[0][2]
	if got := fmt.Sprintf("%x%x", bytes.TrimRight(frame[:frames.PayloadBytes], "\x00"), frame[frames.PayloadBytes:]); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestRecordsReplayOverManyLaps(t *testing.T) {
	for _, size := range []int{7, windowFrames + 9} {
		source := rand.NewChaCha8([32]byte{})
		random, r := rand.New(source), New(newMirror(size), 1)
		var live [][]byte
		for tail, head := Position(0), Position(0); head < 3*r.Frames()+50; {
			record := make([]byte, max(random.IntN(4)*bodyBytes+random.IntN(3)-1, 1))
			_, _ = source.Read(record)
			for ; head+Frames(len(record))-tail > r.Frames(); live = live[1:] {
				tail += Frames(len(live[0]))
			}
			cut := random.IntN(len(record))
			appendRecord(t, r, head, record[:cut], record[cut:])
			live, head = append(live, record), head+Frames(len(record))
			if random.IntN(size) > 7 {
				continue
			}
			if got, end, err := replay(r, tail, head, Open); err != nil || end != head || !slices.EqualFunc(got, live, bytes.Equal) {
				t.Fatalf("%d to %d of %d frames: %d of %d records, up to %d, %v", tail, head, size, len(got), len(live), end, err)
			}
		}
	}
}
