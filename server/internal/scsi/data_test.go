package scsi

import (
	"bytes"
	"fmt"
	"slices"
	"sync"
	"syscall"
	"testing"

	"github.com/slabd/slabd/internal/iscsitest"
)

// writer is a command that changes 24 sectors from the ninth on.
type writer struct {
	cdb, out, want []byte
	durable        bool
}

func writers(sector int, old []byte, naa [16]byte) map[string]writer {
	data, zeros := noise(2, 24*sector), make([]byte, 24*sector)
	span := old[9*sector:][:len(data)]
	ored := slices.Clone(data)
	for i := range ored {
		ored[i] |= span[i]
	}
	pattern := data[:sector]
	list := copyParameterList(sector, naa, naa, 100, 9, 24)
	all := map[string]writer{
		"WRITE(6)":             {x("0a 000009 18"), data, data, false},
		"WRITE(10)":            {x("2a00 00000009 00 0018"), data, data, false},
		"WRITE(12) with FUA":   {x("aa08 00000009 00000018"), data, data, true},
		"WRITE(16)":            {x("8a00 %016x 00000018", 9), data, data, false},
		"WRITE AND VERIFY(10)": {x("2e02 00000009 00 0018"), data, data, true},
		"WRITE AND VERIFY(12)": {x("ae00 00000009 00000018"), data, data, true},
		"WRITE AND VERIFY(16)": {x("8e02 %016x 00000018", 9), data, data, true},
		"ORWRITE with FUA":     {x("8b08 %016x 00000018", 9), data, ored, true},
		"WRITE ATOMIC":         {x("9c00 %016x 0000 0018", 9), data, data, false},
		"WRITE SAME(10)":       {x("4100 00000009 00 0018"), pattern, bytes.Repeat(pattern, 24), false},
		"WRITE SAME(16) UNMAP": {x("9308 %016x 00000018", 9), pattern, bytes.Repeat(pattern, 24), false},
		"WRITE SAME of zeros":  {x("4100 00000009 00 0018"), zeros[:sector], zeros, false},
		"WRITE SAME NDOB":      {x("9309 %016x 00000018", 9), nil, zeros, false},
		"UNMAP":                {x("4200 00000000 00 0028"), x("0026 0020 00000000 %016x 00000004 00000000 %016x 00000014 00000000", 9, 13), zeros, false},
		"EXTENDED COPY":        {copyCDB(list), list, old[100*sector:][:len(data)], false},
	}
	all["COMPARE AND WRITE with FUA"] = writer{x("8908 %016x 00000010", 9), slices.Concat(span[:16*sector], data[:16*sector]), data[:16*sector], true}
	return all
}

func eachWriter(t *testing.T, test func(r *rig, w writer, old []byte)) {
	for _, sector := range []int{512, 4096} {
		old := noise(1, 128*sector)
		for name, w := range writers(sector, old, naaOf("")) {
			t.Run(fmt.Sprint(name, "/", sector), func(t *testing.T) {
				r := newRigOf(t, len(old))
				r.volume.Sector = sector
				if _, err := r.volume.WriteAt(old, 0); err != nil {
					t.Fatal(err)
				}
				w.out = r.named(w.out)
				test(r, w, slices.Clone(old))
			})
		}
	}
}

func TestEveryWritingCommandReadsBack(t *testing.T) {
	eachWriter(t, func(r *rig, w writer, want []byte) {
		h := r.attach("host", "a")
		h.expect(good, w.cdb, w.out)
		if r.volume.Dirty() == w.durable {
			r.t.Errorf("flushed is %v", !w.durable)
		}
		copy(want[9*r.volume.Sector:], w.want)
		for _, read := range []string{"08 000000 80", "2800 00000000 00 0080", "a808 00000000 00000080", "8800 0000000000000000 00000080"} {
			same(r.t, h.expect(good, x(read), nil), want)
		}
	})
}

func TestEveryWritingCommandCanBeRefused(t *testing.T) {
	eachWriter(t, func(r *rig, w writer, old []byte) {
		h, holder := r.attach("host", "a"), r.attach("else", "a")
		r.volume.Fail("write", syscall.ENOSPC)
		h.expect(0x07_27_07, w.cdb, w.out)
		r.volume.Fail("write", syscall.EIO)
		h.expect(0x03_0c_00, w.cdb, w.out)
		r.volume.Fail("", nil)

		started := h.start(w.cdb, w.out)
		holder.expect(good, x("16"), nil)
		if _, outcome := finish(started, w.out); outcome != conflict {
			r.t.Errorf("a RESERVE that came before the data gave %xh", outcome)
		}
		holder.leave()
		r.volume.Protected = true
		h.expect(0x07_27_00, w.cdb, w.out)
		same(r.t, r.volume.Bytes(0, len(old)), old)
	})
}

func TestWithoutWCEEveryWriteIsFlushed(t *testing.T) {
	eachWriter(t, func(r *rig, w writer, _ []byte) {
		h := r.attach("host", "a")
		h.expect(good, x("1510 0000 18"), append(x("00000000 0812"), make([]byte, 18)...))
		if h.expect(good, w.cdb, w.out); r.volume.Dirty() {
			r.t.Error("it was not flushed")
		}
	})
}

func TestFailedReadsAndFlushesAreMediumErrors(t *testing.T) {
	r := newRig(t)
	h := r.attach("host", "a")
	r.volume.Fail("read", syscall.EIO)
	for _, cdb := range []string{"2800 00000000 00 0001", "2f00 00000000 00 0001", "3400 00000000 00 0001", "9e12 0000000000000000 00000018"} {
		h.expect(0x03_11_00, x(cdb), nil)
	}
	r.volume.Fail("sync", syscall.EIO)
	h.expect(0x03_0c_00, x("35"), nil)
	h.expect(0x03_0c_00, x("2a08 00000000 00 0001"), noise(1, 512))
	r.volume.Fail("", nil)
	if h.expect(good, x("91"), nil); r.volume.Dirty() {
		t.Error("SYNCHRONIZE CACHE did not flush")
	}
}

func TestMiscomparesNameTheByte(t *testing.T) {
	r := newRigOf(t, 2*mib)
	h, data := r.attach("host", "a"), noise(1, mib)
	h.do(good, iscsitest.Write(0, data))
	h.expect(good, x("2f02 00000000 00 0800"), data)
	differs := func(cdb, out []byte, at int) {
		t.Helper()
		out = slices.Clone(out)
		out[at]++
		c := h.start(cdb, out)
		finish(c, out)
		same(t, c.AppendSense(nil)[:14], x("f0000e %08x 0a 00000000 1d00", at))
	}
	differs(x("2f02 00000000 00 0800"), data, 700001)
	differs(x("8900 %016x 00000002", 0), data[:2048], 1023)
	same(t, r.volume.Bytes(0, mib), data)

	h.expect(good, x("4100 00000001 00 0800"), data[:512])
	h.expect(good, x("2f06 00000000 00 0801"), data[:512])
	h.expect(0x0e_1d_00, x("2f06 00000000 00 0802"), data[:512])
}

func TestCompareAndWriteCountsWithoutLoss(t *testing.T) {
	r := newRig(t)
	var hosts sync.WaitGroup
	for _, port := range []string{"one.", "two.", "3rd."} {
		h := r.attach(port, "a")
		hosts.Go(func() {
			for done := 0; done < 50; {
				out := bytes.Repeat(r.volume.Bytes(0, 512), 2)
				out[512]++
				if _, outcome := finish(h.start(x("8900 %016x 00000001", 0), out), out); outcome == good {
					done++
				} else if outcome != int(miscompare) {
					t.Errorf("got %xh", outcome)
					return
				}
			}
		})
	}
	hosts.Wait()
	same(t, r.volume.Bytes(0, 1), []byte{150})
}

func TestLBAStatusFollowsUnmapping(t *testing.T) {
	h := newRig(t).attach("host", "a")
	h.do(good, iscsitest.Write(0, noise(1, 32*512)))
	h.expect(good, x("4108 00000008 00 0008"), make([]byte, 512))
	h.expect(good, x("4100 00000010 00 0008"), make([]byte, 512))
	const stretch = "%016x %08x %02x000000"
	same(t, h.expect(good, x("9e12 %016x 00000038", 3), nil), x("00000034 00000000"+stretch+stretch+stretch, 3, 5, 0, 8, 8, 1, 16, 16, 0))
	h.expect(0x05_21_00, x("9e12 %016x 00000038", volumeBytes/512), nil)
	// One span that is out of range keeps the others from being unmapped.
	h.expect(0x05_21_00, x("4200 00000000 00 0028"), x("0026 0020 00000000 %016x 00000004 00000000 %016x 00000001 00000000", 0, volumeBytes/512))
	same(t, h.do(good, iscsitest.Read(0, 4)), noise(1, 32*512)[:4*512])
}
