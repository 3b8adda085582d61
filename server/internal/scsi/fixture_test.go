package scsi

import (
	"bytes"
	"log/slog"
	"testing"

	"github.com/slabd/slabd/internal/iscsitest"
	"github.com/slabd/slabd/internal/nbdtest"
	"github.com/slabd/slabd/server/internal/disktest"
)

const (
	mib         = 1 << 20
	volumeBytes = 128 << 10
	good        = iscsitest.Good
	conflict    = iscsitest.Conflict
)

var (
	x     = iscsitest.Hex
	noise = nbdtest.Noise
)

// rig is a server's units, with the volume "a" and whatever a test adds.
type rig struct {
	t      testing.TB
	units  *Units
	gate   *disktest.Gate
	volume *disktest.Volume
}

func newRig(t testing.TB) *rig { return newRigOf(t, volumeBytes) }

func newRigOf(t testing.TB, bytes int) *rig {
	r := &rig{t: t, volume: disktest.NewVolume(bytes)}
	r.gate = &disktest.Gate{Volumes: map[string]*disktest.Volume{"a": r.volume}}
	r.restart()
	t.Cleanup(func() {
		if n := r.gate.Attached(); n != 0 {
			t.Errorf("%d volumes are left attached", n)
		}
	})
	return r
}

func (r *rig) restart() { r.units = NewUnits(slog.New(slog.DiscardHandler)) }

// named puts the volume's NAA name in the place of that of the empty UUID.
func (r *rig) named(list []byte) []byte {
	placeholder, naa := naaOf(""), naaOf(r.volume.UUID())
	return bytes.ReplaceAll(list, placeholder[:], naa[:])
}

type host struct {
	*Nexus
	t testing.TB
}

// attach opens a nexus from a port whose TransportID is four bytes.
func (r *rig) attach(port, volume string) host {
	r.t.Helper()
	n, err := r.units.Attach(Path{Initiator: port, Device: "target", Port: "port", Gate: r.gate, ParseID: func(b []byte) (string, int) {
		if len(b) < 4 {
			return "", 0
		}
		return string(b[:4]), 4
	}}, volume, func() {})
	if err != nil {
		r.t.Fatal(err)
	}
	h := host{n, r.t}
	r.t.Cleanup(h.leave)
	h.attention(0x06_29_00)
	return h
}

func (h host) leave() {
	if err := h.Close(); err != nil {
		h.t.Error(err)
	}
}

func (h host) start(cdb, out []byte) *Command {
	var c Command
	var padded [16]byte
	copy(padded[:], cdb)
	h.Start(&c, 0, &padded, len(out))
	return &c
}

// finish runs a command in the smallest pieces that a transport may.
func finish(c *Command, out []byte) (in []byte, outcome int) {
	total := max(c.In, c.Out)
	split := min(total, PieceBytes-c.Scratch)
	memory := bytes.Repeat([]byte{0xee}, split+c.Scratch)
	for at := 0; c.Status() == Good; {
		piece := memory[:min(split, total-at)]
		copy(piece, out[min(at, len(out)):c.Out])
		in = append(in, piece[:c.Run(piece, at, memory[split:])]...)
		if at += len(piece); at == total {
			break
		}
	}
	if c.Status() == CheckCondition {
		return in, iscsitest.SenseCode(c.AppendSense(nil))
	}
	return in, int(c.Status())
}

func (h host) expect(want int, cdb, out []byte) []byte {
	h.t.Helper()
	in, outcome := finish(h.start(cdb, out), out)
	if outcome != want {
		h.t.Fatalf("CDB %x ended with %06xh, want %06xh", cdb, outcome, want)
	}
	return in
}

func (h host) do(want int, c *iscsitest.Command) []byte {
	h.t.Helper()
	return h.expect(want, c.CDB, c.Out)
}

// attention takes a unit attention, which must be the only one.
func (h host) attention(code int) {
	h.t.Helper()
	h.expect(code, x("00"), nil)
	h.expect(good, x("a0 00 00 000000 00000010"), nil)
	if pending := h.attentions.Load(); pending != 0 {
		h.t.Fatalf("unit attentions %b are left", pending)
	}
}

func same(t testing.TB, got, want []byte) {
	t.Helper()
	if !bytes.Equal(got, want) {
		t.Fatalf("got %d bytes, %x..., want %d, %x...", len(got), got[:min(len(got), 64)], len(want), want[:min(len(want), 64)])
	}
}
