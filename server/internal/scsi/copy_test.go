package scsi

import (
	"slices"
	"testing"

	"github.com/slabd/slabd/internal/iscsitest"
	"github.com/slabd/slabd/server/internal/disktest"
)

func copyParameterList(sector int, from, to [16]byte, fromLBA, toLBA, count int) []byte {
	target := func(naa [16]byte) []byte {
		return slices.Concat(x("e4000000 01030010"), naa[:], x("00000000 %08x", sector))
	}
	return slices.Concat(x("07 10 0040 00000000 0000001c 00000000"), target(from), target(to),
		x("02000018 0000 0001 0000 %04x %016x %016x", count, fromLBA, toLBA))
}

func copyCDB(list []byte) []byte { return x("8300 %016x %08x", 0, len(list)) }

func TestCopyBetweenVolumes(t *testing.T) {
	r := newRig(t)
	for _, name := range []string{"b", "secret", "a@snap"} {
		r.gate.Volumes[name] = disktest.NewVolume(mib)
	}
	r.gate.Denied, r.gate.Volumes["a@snap"].Protected = "secret", true
	h, data := r.attach("host", "a"), noise(1, 8192)
	copyTo := func(want int, from, to string, lba int) {
		t.Helper()
		list := copyParameterList(512, naaOf(r.gate.Volumes[from].UUID()), naaOf(r.gate.Volumes[to].UUID()), 0, lba, 16)
		h.expect(want, copyCDB(list), list)
	}
	h.do(good, iscsitest.Write(0, data))
	copyTo(good, "a", "b", 3)
	same(t, r.gate.Volumes["b"].Bytes(3*512, len(data)), data)
	same(t, h.expect(good, x("8400 07 00000000000000 000000ff"), nil), x("00000008 01 0001 00 00002000"))

	copyTo(0x0a_00_00, "a", "b", mib/512-15)
	copyTo(0x0a_0d_02, "secret", "a", 0)
	if details := h.expect(good, x("8404 07 00000000000000 000000ff"), nil); iscsitest.SenseCode(details[60:]) != 0x0a_0d_02 {
		t.Errorf("the details of the failure are %x", details)
	}
	r.attach("host", "a@snap")
	copyTo(0x07_27_00, "a", "a@snap", 0)
	copyTo(good, "a@snap", "a", 0)
	same(t, r.volume.Bytes(0, len(data)), make([]byte, len(data)))

	holder := r.attach("else", "b")
	holder.out(good, register, 0, 0, 1)
	holder.out(good, reserve, writeExclusive, 1, 0)
	copyTo(conflict, "a", "b", 0)
	copyTo(good, "b", "a", 0)
	holder.out(good, preempt, exclusiveAccess, 1, 1)
	copyTo(conflict, "b", "a", 0)
	holder.out(good, clearAll, 0, 1, 0)

	// Its own RESERVE lets a host copy, and outlasts the copy.
	r.attach("host", "b").expect(good, x("16"), nil)
	copyTo(good, "a", "b", 0)
	holder.expect(conflict, x("00"), nil)
}
