package slab

import (
	"bytes"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/slabd/slabd/layout/internal/frames"
	"github.com/slabd/slabd/layout/internal/pointer"
)

var sampleHeader = &Header{Pool: [16]byte([]byte("0123456789abcdef")), ID: 9, Chunks: []Chunk{
	{ID: pointer.ID{Origin: 0xa1a2a3a4, Number: 5}, Volume: 6, Generation: 7, Slots: []Slot{
		{Number: 1, Length: 100, Offset: 4096, Block: 1 << 35, Checksum: 0xc1c2c3c4c5c6c7c8},
		{Number: 1023, Length: 4096, Offset: 4196, Block: 2, Checksum: 0xd1d2d3d4d5d6d7d8},
	}},
}}

// payloadOf is the payload of the frames at the start of a slab.
func payloadOf(h *Header, slab []byte) (payload []byte) {
	for i := range h.Frames() {
		payload = append(payload, slab[i*frames.Bytes:][:frames.PayloadBytes]...)
	}
	return payload
}

func encode(h *Header) []byte {
	b := make([]byte, h.Frames()*frames.Bytes)
	h.Put(b)
	return b
}

func samplePayload() []byte {
	return bytes.TrimRight(payloadOf(sampleHeader, encode(sampleHeader)), "\x00")
}

func TestHeaderFormat(t *testing.T) {
	const want = "736c616264534c42" + "01000000" + "01000000" + "30313233343536373839616263646566" +
		"0900000000000000" + "a4a3a2a1050000000000000006000000000000000700000002000000" +
		"010064000000000008000000c8c7c6c5c4c3c2c1" + "ff0300100200000000000000d8d7d6d5d4d3d2d1" +
		"7f3c642d284faf13"
	b := samplePayload()
	if got := fmt.Sprintf("%x%x", b, encode(sampleHeader)[frames.PayloadBytes:]); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if h, err := Decode(b); err != nil || !reflect.DeepEqual(h, sampleHeader) {
		t.Errorf("decoded %+v, %v", h, err)
	}
	for n := range b {
		if _, err := Decode(b[:n]); err == nil {
			t.Errorf("the first %d bytes decode", n)
		}
	}
	b[8] = 77
	if _, err := Decode(b); err == nil || !strings.Contains(err.Error(), "version 77") {
		t.Errorf("with an unknown version: %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(samplePayload())
	for _, chunks := range [][]Chunk{nil, {{}, sampleHeader.Chunks[0], sampleHeader.Chunks[0]}} {
		h := &Header{Chunks: chunks}
		f.Add(payloadOf(h, encode(h))[:300])
	}
	f.Fuzz(func(t *testing.T, payload []byte) {
		h, err := Decode(payload)
		if err != nil {
			return
		}
		if again := bytes.TrimRight(payloadOf(h, encode(h)), "\x00"); !bytes.HasPrefix(payload, again) {
			t.Errorf("%x became %x", payload, again)
		}
	})
}
