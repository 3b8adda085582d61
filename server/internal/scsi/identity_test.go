package scsi

import (
	"bytes"
	"slices"
	"testing"

	"github.com/slabd/slabd/internal/iscsitest"
	"github.com/slabd/slabd/server/internal/disk"
	"github.com/slabd/slabd/server/internal/disktest"
)

// Hosts find their disks by this name, so it must never change.
func TestTheNAANameIsPinned(t *testing.T) {
	naa := naaOf("abc")
	same(t, naa[:], x("6a6816bf8f01cfea414140de5dae2223"))
}

func TestEveryListedPageIsThere(t *testing.T) {
	r := newRig(t)
	h := r.attach("host", "a")
	pages := h.expect(good, x("1201 00 00ff"), nil)[4:]
	same(t, pages, x("00 80 83 b0 b1 b2"))
	for _, code := range pages {
		if page := h.expect(good, x("1201 %02x ffff", int(code)), nil); page[1] != code || int(be.Uint16(page[2:])) != len(page)-4 {
			t.Errorf("page %xh is %x", code, page)
		}
	}
	same(t, h.expect(good, x("1201 80 00ff"), nil)[4:], []byte(r.volume.UUID()))
	h.expect(0x05_24_00, x("1201 81 00ff"), nil)
	same(t, h.expect(good, x("9e10 %016x 00000010", 0), nil), x("%016x 00000200 00 03 c000", volumeBytes/512-1))
}

func TestReportedOperationsHaveTheirGroupsLength(t *testing.T) {
	h := newRig(t).attach("host", "a")
	for d := range slices.Chunk(h.expect(good, x("a30c 00 00 0000 0000ffff"), nil)[4:], 8) {
		one := h.expect(good, x("a30c 03 %02x %04x 0000ffff", int(d[0]), int(be.Uint16(d[2:]))), nil)
		if want := [8]byte{6, 10, 10, 0, 16, 12}[d[0]>>5]; d[7] != want || len(one) != 4+int(want) || one[1] != 3 {
			t.Errorf("%x is reported as %x", d, one)
		}
	}
}

func TestModeSenseCutShortAndInFull(t *testing.T) {
	h := newRig(t).attach("host", "a")
	for _, page := range []int{0x08, 0x3f} {
		header := h.expect(good, x("1a00 %02x 00 04", page), nil)
		all := h.expect(good, x("1a00 %02x 00 %02x", page, int(header[0])+1), nil)
		const wce = "\x88\x12\x04"
		if len(header) != 4 || header[2] != 0x10 || len(all) != int(header[0])+1 || !bytes.Contains(all[12:], []byte(wce)) {
			t.Errorf("page %xh is %x, and then %x", page, header, all)
		}
	}
}

func TestModeSelectReachesOthersUntilAReset(t *testing.T) {
	r := newRig(t)
	h, other := r.attach("host", "a"), r.attach("else", "a")
	list := h.expect(good, x("5a10 0a 00 000000 00ff"), nil)
	page := list[8+16:]
	page[2], page[4] = page[2]|0x04, page[4]|0x08 // D_SENSE, SWP
	h.expect(good, x("5510 0000000000 %04x", len(list)), list)
	other.attention(0x06_2a_01)
	same(t, other.start(x("0a 000000 01"), nil).AppendSense(nil), x("72072702 00000000"))
	page[5] = 0
	h.expect(0x05_26_00, x("5510 0000000000 %04x", len(list)), list)
	h.Reset(WholeUnit)
	other.attention(0x06_29_03)
	other.may("rw")
}

func TestSavedModesOutlastAResetAndARestart(t *testing.T) {
	r := newRig(t)
	h := r.attach("host", "a")
	h.expect(good, x("1511 0000 18"), append(x("00000000 0812"), make([]byte, 18)...))
	h.Reset(WholeUnit)
	h.attention(0x06_29_03)
	r.restart()
	for _, h := range []host{h, r.attach("host", "a")} {
		for control, wce := range []int{0, 4, 4, 0} {
			same(t, h.expect(good, x("1a08 %02x 00 07", control<<6|8), nil)[4:], x("8812 %02x", wce))
		}
	}
}

func TestGrowthAndRemovalRaiseUnitAttentions(t *testing.T) {
	r := newRig(t)
	h := r.attach("host", "a")
	r.volume.Grow(mib)
	r.gate.Tell(disk.Resized)
	h.expect(good, x("1200 00 0024"), nil)
	same(t, h.expect(good, x("0301 0000 ff"), nil), x("72062a09 00000000"))
	same(t, h.expect(good, x("25"), nil), x("%08x 00000200", (volumeBytes+mib)/512-1))

	r.gate.Tell(disk.Removed)
	h.expect(0x06_3f_0e, x("00"), nil)
	h.do(0x05_25_00, iscsitest.Read(0, 1))
	same(t, h.expect(good, x("a000 00 000000 00000010"), nil), make([]byte, 8))
	same(t, h.expect(good, x("1200 00 0001"), nil), x("7f"))
	disktest.Eventually(t, "the volume is closed", func() bool { return r.gate.Attached() == 0 })
}
