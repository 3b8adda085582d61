package frames

import (
	"bytes"
	"errors"
	"log/slog"
	"testing"

	"github.com/slabd/slabd/internal/simdev"
	"github.com/slabd/slabd/raid"
)

func TestFramesReadBackOnlyInTheirPlace(t *testing.T) {
	members := []raid.Member{{Device: simdev.NewMachine(1).NewDevice(raid.MinDeviceBytes)}}
	pool, err := raid.Create(members, raid.Shape{Data: 1}, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	read := func(b []byte, seed uint64) ([]byte, error) {
		pl, err := pool.Write(raid.SSD, b, raid.Normal, raid.Tag{})
		if err != nil {
			t.Fatal(err)
		}
		return Read(pool, pl, len(b)/Bytes, seed)
	}
	for length, count := range map[int]int{1: 1, PayloadBytes: 1, PayloadBytes + 1: 2, 3 * PayloadBytes: 3} {
		want := make([]byte, count*PayloadBytes)
		for i := range length {
			want[i] = byte(i%251 + 1)
		}
		b := bytes.Repeat([]byte{0xff}, Count(length)*Bytes)
		Put(b, want[:length], 7)
		if got, err := read(b, 7); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%d bytes do not read back: %v", length, err)
		}
		if _, err := read(b, 8); !errors.Is(err, raid.ErrCorrupt) {
			t.Errorf("%d bytes under another seed: %v", length, err)
		}
		if count > 1 && Valid(b[Bytes:], 7) {
			t.Errorf("%d bytes: the second frame passes for the first", length)
		}
	}
}
