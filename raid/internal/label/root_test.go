package label

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"testing"

	"github.com/zeebo/xxh3"

	"github.com/slabd/slabd/raid/internal/spans"
)

var sampleRoot = &Root{
	Sequence: 300, Settled: 299, NextGroup: 6,
	Tiers:   []Tier{{1, 1, 1 << 20, false}, {4, 2, 4 << 30, true}},
	Devices: []Device{{0, 64 << 20, false, Member, 0, 0, 0, 0, "a"}, {1, 30 << 40, true, Leaving, 7, 1, 2, 3, "b"}},
	Groups: []Group{
		{ID: 4, Journal: true, Data: 1, SliceBytes: 1 << 20, Slices: []Slice{{0, 512 << 10, false}}},
		{ID: 5, InUse: true, Data: 1, SliceBytes: 1 << 20, Slices: []Slice{{1, 29 << 40, true}, {0, 2 << 20, false}}, Kept: []spans.Span{{Start: 3, End: 10}}},
	},
	Upkeep:  Upkeep{9, Scrub{true, 1, 2, 3, 4, 5, 6, 7}},
	Payload: []byte("payload"),
}

func sampleRecord() []byte { return bytes.TrimRight(sampleRoot.Encode(samplePool), "\x00") }

func TestRootFormat(t *testing.T) {
	const want = "736c616264544f50" + "60da2469e06d7a4e" + "30313233343536373839616263646566" +
		"8900000000000000" + "ac02ab0206" +
		"02" + "0101800200" + "040280804001" + // tiers
		"02" + "008080010000000000000161" + "01808080801e0102070102030162" + // devices
		"02" + "04010000018002010080010000" + "050001000180020201808080801d0100800400010307" + // groups
		"09" + "0101020304050607" + // upkeep
		"077061796c6f6164"
	b := sampleRecord()
	if fmt.Sprintf("%x", b) != want {
		t.Errorf("got %x, want %s", b, want)
	}
	if got, err := DecodeRoot(b, samplePool); err != nil || !reflect.DeepEqual(got, sampleRoot) {
		t.Errorf("decoded %+v, %v", got, err)
	}
	if _, err := DecodeRoot(b, PoolID{1}); !errors.Is(err, ErrAbsent) {
		t.Errorf("for another pool: %v", err)
	}
	for i := range b {
		_, cut := DecodeRoot(b[:i], samplePool)
		b[i] ^= 1
		if _, flipped := DecodeRoot(b, samplePool); !errors.Is(cut, ErrAbsent) || !errors.Is(flipped, ErrAbsent) {
			t.Errorf("at byte %d: cut %v, flipped %v", i, cut, flipped)
		}
		b[i] ^= 1
	}
}

func FuzzDecodeRoot(f *testing.F) {
	sample := sampleRecord()
	f.Add(sample[rootHeaderBytes:])
	f.Add(make([]byte, 16)) // Every list is empty.
	f.Fuzz(func(t *testing.T, body []byte) {
		// A right checksum lets the body reach the parser.
		b := slices.Concat(sample[:rootHeaderBytes], body)
		binary.LittleEndian.PutUint64(b[32:], uint64(len(b)))
		binary.LittleEndian.PutUint64(b[8:], xxh3.Hash(b[16:]))
		root, err := DecodeRoot(b, samplePool)
		if err != nil {
			return
		}
		if again, err := DecodeRoot(root.Encode(samplePool), samplePool); err != nil || !reflect.DeepEqual(again, root) {
			t.Errorf("%+v became %+v, %v", root, again, err)
		}
	})
}
