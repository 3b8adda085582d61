package scsi

import (
	"reflect"
	"testing"

	"github.com/slabd/slabd/internal/iscsitest"
)

// FuzzCommand reaches the parser of every CDB and parameter list. The volume
// panics at a span outside it.
func FuzzCommand(f *testing.F) {
	for _, op := range operations {
		f.Add(op.usage, []byte{})
		f.Add(op.usage[:2], make([]byte, 24))
	}
	for _, w := range writers(512, make([]byte, 128*512), naaOf("")) {
		f.Add(w.cdb, w.out)
	}
	f.Add(x("1510 0000 20"), append(x("00000008 0000000000000200 0812"), make([]byte, 18)...))
	f.Add(x("5f07 03 0000 0000001c"), x("%016x %016x 00 03 0001 00000004 61616161", 1, 3))
	f.Add(x("5f00 00 0000 00000020"), x("%016x %016x 00000000 09 000000 00000004 61616161", 0, 2))
	f.Add(x("5510 0000000000 0014"), x("0000 0000 0000 0000 0a0a 0610 0840 0000 ffff 0000"))
	f.Add(x("a30c 83 9e 0010 00000100"), []byte{})
	for _, page := range []int{0x00, 0x80, 0x83, 0xb0, 0xb1, 0xb2} {
		f.Add(x("1201 %02x 0100", page), []byte{})
	}
	f.Add(x("5f05 08 0000 00000018"), x("%016x %016x %016x", 1, 1, 0))
	registering, reserving := iscsitest.ReserveOut(register, 0, 0, 1, 1), iscsitest.ReserveOut(reserve, int(writeExclusive), 1, 0, 0)
	f.Fuzz(func(t *testing.T, cdb, out []byte) {
		r := newRig(t)
		h := r.attach("host", "a")
		h.do(good, registering)
		h.do(good, reserving)
		out = r.named(out)
		c := h.start(cdb, out)
		if in, outcome := finish(c, out); len(in) > c.In || outcome>>16 == 3 {
			t.Errorf("%d bytes of %d, and %xh", len(in), c.In, outcome)
		}
		if _, err := decodeReservations(h.volume.Note(noteKey)); err != nil {
			t.Error(err)
		}
	})
}

func FuzzReservationsNote(f *testing.F) {
	// The first seed pins version 1.
	pinned := x("01 05 0161 01 0161 0700000000000000 01")
	r, err := decodeReservations(pinned)
	if err != nil || !r.heldBy("a") || r.kind != 5 || r.registrations[0] != (registration{"a", 7, true}) {
		f.Fatalf("got %+v: %v", r, err)
	}
	f.Add(pinned)
	f.Add(x("01 02 00 00"))
	f.Fuzz(func(t *testing.T, note []byte) {
		r, err := decodeReservations(note)
		if err != nil {
			return
		}
		if again, err := decodeReservations(r.encode()); err != nil || !reflect.DeepEqual(again, r) {
			t.Errorf("%+v came back as %+v: %v", r, again, err)
		}
	})
}
