package raid

import (
	"bytes"
	"fmt"
	"iter"
	"log/slog"
	"math/bits"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/slabd/slabd/internal/simdev"
)

var (
	quiet     = slog.New(slog.DiscardHandler)
	autoShape = Shape{Auto, Auto}
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, words ...string) {
	t.Helper()
	for _, word := range words {
		if err == nil || !strings.Contains(err.Error(), word) {
			t.Fatalf("got %v, want an error with %q", err, word)
		}
	}
}

func skipIfShort(t *testing.T, slow bool) {
	if slow && testing.Short() {
		t.Skip("slow under the race detector, and on one goroutine")
	}
}

// rig is a pool on simulated devices, which are named d0, d1 and so on.
type rig struct {
	*Pool
	t       *testing.T
	machine *simdev.Machine
	disks   []*simdev.Device
	random  *rand.ChaCha8
}

func newRig(t *testing.T, shape Shape, devices int) *rig {
	t.Helper()
	return seededRig(t, 1, shape, devices)
}

func seededRig(t *testing.T, seed uint64, shape Shape, devices int) *rig {
	t.Helper()
	r := &rig{t: t, machine: simdev.NewMachine(seed), random: rand.NewChaCha8([32]byte{})}
	for range devices {
		r.disks = append(r.disks, r.machine.NewDevice(MinDeviceBytes))
	}
	r.Pool = create(t, r.members(), shape)
	return r
}

func create(t *testing.T, members []Member, shape Shape) *Pool {
	t.Helper()
	p, err := Create(members, shape, quiet)
	must(t, err)
	must(t, p.Commit([]byte("created")))
	return p
}

func (r *rig) members(absent ...int) (list []Member) {
	for i, d := range r.disks {
		if !slices.Contains(absent, i) {
			list = append(list, Member{Path: fmt.Sprint("d", i), Device: d})
		}
	}
	return list
}

func (r *rig) open(absent ...int) (err error) {
	r.Pool, err = Open(r.members(absent...), OpenOptions{Log: quiet})
	return err
}

func (r *rig) restart(payload string, absent ...int) {
	r.t.Helper()
	must(r.t, r.open(absent...))
	must(r.t, r.Start([]byte(payload), false))
}

// wantState checks the payload, and the first letter of each device's state.
func (r *rig) wantState(payload, states string) {
	r.t.Helper()
	got := ""
	for _, d := range r.Status().Devices {
		got += d.State.String()[:1]
	}
	if got != states || string(r.Payload()) != payload {
		r.t.Fatalf("payload %q on devices %s, want %q on %s", r.Payload(), got, payload, states)
	}
}

// counts sums what the devices have done.
func (r *rig) counts() (sum simdev.Counts) {
	for _, d := range r.disks {
		sum.Reads += d.Counts().Reads
		sum.Writes += d.Counts().Writes
	}
	return sum
}

// stored is a byte string and its place.
type stored struct {
	Placement
	data []byte
}

func (r *rig) store(length int, protection Protection) stored {
	r.t.Helper()
	data := make([]byte, length)
	_, _ = r.random.Read(data)
	pl, err := r.Write(SSD, data, protection, Tag{})
	must(r.t, err)
	must(r.t, r.Sync())
	return stored{pl, data}
}

// claim finds s again in a pool that was opened since.
func (r *rig) claim(s stored) stored {
	r.t.Helper()
	pl, err := r.Claim(s.Encode(), Tag{})
	must(r.t, err)
	return stored{pl, s.data}
}

// pieces verifies against the true bytes, 4 KiB at a time.
type pieces []byte

func (p pieces) Pieces() int               { return (len(p) + rowBytes - 1) / rowBytes }
func (p pieces) Span(i int) (from, to int) { return i * rowBytes, min((i+1)*rowBytes, len(p)) }
func (p pieces) Verify(i int, b []byte) bool {
	from, to := p.Span(i)
	return bytes.Equal(b, p[from:to])
}

// readFrom reads s to its end. From an odd offset, every piece straddles two rows.
func (r *rig) readFrom(s stored, offset int) error {
	r.t.Helper()
	want := s.data[offset:]
	got := make([]byte, len(want))
	err := r.Read(s.Placement, int64(offset), got, pieces(want))
	if err == nil && !bytes.Equal(got, want) {
		r.t.Fatal("Read gave wrong bytes and no error")
	}
	return err
}

// cellAt is the simulated device and the address of a byte of a column.
func (r *rig) cellAt(of run, column int, offset int64) (*simdev.Device, int64) {
	s := of.group.columns()[column].slice
	return r.disks[s.device.number], of.at(s, offset)
}

// choices yields every set of k numbers below n.
func choices(n, k int) iter.Seq[[]int] {
	return func(yield func([]int) bool) {
		for mask := range uint(1) << n {
			var set []int
			for rest := mask; rest != 0; rest &= rest - 1 {
				set = append(set, bits.TrailingZeros(rest))
			}
			if len(set) == k && !yield(set) {
				return
			}
		}
	}
}

// sparseDevice can have any size, as it stores only the pages written.
type sparseDevice struct {
	size  int64
	pages map[int64][]byte
}

func sparse(tier Tier, sizes ...int64) (list []Member) {
	for i, size := range sizes {
		list = append(list, Member{fmt.Sprintf("%s%d", tier, i), tier, &sparseDevice{size, map[int64][]byte{}}})
	}
	return list
}

func smallest(tier Tier, n int) []Member {
	return sparse(tier, slices.Repeat([]int64{MinDeviceBytes}, n)...)
}

func (d *sparseDevice) Read(p []byte, offset int64) error {
	clear(p)
	for i := 0; i < len(p); i += rowBytes {
		copy(p[i:], d.pages[offset+int64(i)])
	}
	return nil
}

func (d *sparseDevice) Write(p []byte, offset int64) error {
	if offset%rowBytes != 0 || offset < 0 || offset+int64(len(p)) > d.size {
		return fmt.Errorf("cannot write %d bytes at %d", len(p), offset)
	}
	for page := range slices.Chunk(bytes.Clone(p), rowBytes) {
		d.pages[offset], offset = page, offset+rowBytes
	}
	return nil
}

func (d *sparseDevice) Size() int64                        { return d.size }
func (d *sparseDevice) TryRead([]byte, int64) bool         { return false }
func (d *sparseDevice) Sync() error                        { return nil }
func (d *sparseDevice) Allocate(_, _ int64) error          { return nil }
func (d *sparseDevice) Discard(_, _ int64) error           { return nil }
func (d *sparseDevice) Close() error                       { return nil }
func (d *sparseDevice) Present() error                     { return nil }
func (d *sparseDevice) ReadMedia(p []byte, at int64) error { return d.Read(p, at) }
func (d *sparseDevice) NeverWaits()                        {}
