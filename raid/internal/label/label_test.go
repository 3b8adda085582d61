package label

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"testing"

	"github.com/zeebo/xxh3"
)

var (
	samplePool  = PoolID([]byte("0123456789abcdef"))
	sampleLabel = Label{Pool: samplePool, Device: 7, SizeBytes: 30 << 40}
)

func TestLabelFormat(t *testing.T) {
	const want = "736c616264444556" + "01000000" + "07000000" + "30313233343536373839616263646566" +
		"00000000001e" + "713b2a985aad1286"
	b := sampleLabel.Encode()
	if got := fmt.Sprintf("%x%x", bytes.TrimRight(b[:Bytes-8], "\x00"), b[Bytes-8:]); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if got, err := Decode(b); got != sampleLabel || err != nil {
		t.Errorf("decoded %+v, %v", got, err)
	}
	for i := range b {
		b[i] ^= 1
		if _, err := Decode(b); !errors.Is(err, ErrAbsent) {
			t.Fatalf("with byte %d damaged: %v", i, err)
		}
		b[i] ^= 1
	}
}

func TestEndsHoldTheirPartsApart(t *testing.T) {
	for g, want := range map[Geometry]int64{64 << 20: 512 << 10, 1<<30 + Bytes: 1 << 20, 1 << 40: 8 << 20, 30 << 40: 8 << 20} {
		if g.EndBytes() != want {
			t.Errorf("%d: ends of %d bytes, want %d", g, g.EndBytes(), want)
		}
		var next int64
		for i, part := range [][2]int64{
			{g.LabelOffset(0), Bytes}, {g.SlotOffset(0, 0), g.SlotBytes()}, {g.SlotOffset(0, 1), g.SlotBytes()},
			{g.EndBytes(), g.EndOffset(1) - g.EndBytes()},
			{g.SlotOffset(1, 0), g.SlotBytes()}, {g.SlotOffset(1, 1), g.SlotBytes()}, {g.LabelOffset(1), Bytes},
		} {
			if part[0] < next || part[0]%Bytes != 0 {
				t.Errorf("%d: part %d is at %d, and the one before ends at %d", g, i, part[0], next)
			}
			next = part[0] + part[1]
		}
		if next != int64(g) {
			t.Errorf("%d: the last label ends at %d", g, next)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(sampleLabel.Encode()[:40])
	f.Add(Label{Device: 1<<32 - 1, SizeBytes: -1}.Encode()[:40])
	f.Add([]byte(labelMagic + "\x02"))
	f.Fuzz(func(t *testing.T, head []byte) {
		b := make([]byte, Bytes)
		copy(b, head)
		binary.LittleEndian.PutUint64(b[Bytes-8:], xxh3.Hash(b[:Bytes-8]))
		if l, err := Decode(b); err == nil && !bytes.Equal(l.Encode()[:40], b[:40]) {
			t.Errorf("%x decodes as %+v", b[:40], l)
		}
	})
}
