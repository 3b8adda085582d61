package raid

import (
	"errors"
	"maps"
	"slices"
	"syscall"
	"testing"

	"github.com/slabd/slabd/internal/fields"
	"github.com/slabd/slabd/raid/internal/label"
)

// fill takes all that Space promises, without writing it, and checks that there is no more.
func fill(t *testing.T, p *Pool) Placement {
	t.Helper()
	promised := p.Space(SSD)
	pl, ok := p.allocate(SSD, promised.FreeBytes, false, everySource, Tag{})
	if !ok || p.Space(SSD) != (Space{promised.TotalBytes, 0, promised.Parity}) {
		t.Fatalf("promised %+v, gave %d, and now has %+v", promised, pl.Len(), p.Space(SSD))
	}
	if _, err := p.Write(SSD, []byte{1}, Normal, Tag{}); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("writing to a full pool: %v", err)
	}
	return pl
}

func TestDevicesAreFilledAsFarAsTheShapeAllows(t *testing.T) {
	skipIfShort(t, true)
	const mib, tib = 1 << 20, 1 << 40
	for _, c := range []struct {
		shape Shape
		sizes []int64
		ideal int64
	}{
		{Shape{1, 0}, []int64{64 * mib, 200*mib + 123}, 264 * mib},
		{Shape{1, 1}, []int64{64 * mib, 64 * mib, 128 * mib}, 128 * mib},
		{Shape{1, 1}, []int64{64 * mib, 64 * mib, 1024 * mib}, 128 * mib},
		{Shape{2, 1}, []int64{64 * mib, 128 * mib, 192 * mib, 192 * mib}, 384 * mib},
		{Shape{4, 1}, slices.Repeat([]int64{256 * mib}, 5), 1024 * mib},
		{Shape{1, 1}, []int64{tib, 29 * tib, 30 * tib}, 30 * tib},
	} {
		p := create(t, sparse(SSD, c.sizes...), c.shape)
		if got := fill(t, p).Len(); got > c.ideal || got < c.ideal/100*95 {
			t.Errorf("%+v holds %d", c, got)
		}
		for _, d := range p.members() {
			if _, ok := d.free.FirstFit(p.tiers[SSD].SliceBytes); !ok {
				t.Errorf("%+v: %s has no spare slice", c, d.path())
			}
		}
	}
}

func TestFullPoolOfTheLargestDevicesOpensAgain(t *testing.T) {
	skipIfShort(t, true)
	const size = 30 << 40
	members := sparse(SSD, slices.Repeat([]int64{size}, 5)...)
	p := create(t, members, Shape{4, 1})
	pl := fill(t, p)
	if pl.Len() > 4*size || pl.Len() < 4*size/100*98 {
		t.Errorf("holds %d bytes", pl.Len())
	}
	must(t, p.Commit(make([]byte, 16<<10)))
	opened, err := Open(members, OpenOptions{Log: quiet})
	must(t, err)
	_, err = opened.Claim(pl.Encode(), Tag{})
	must(t, err)
	if opened.Space(SSD) != p.Space(SSD) {
		t.Errorf("had %+v, and now %+v", p.Space(SSD), opened.Space(SSD))
	}
}

func TestPartnersAndParityAreSpreadEvenly(t *testing.T) {
	for _, c := range []struct {
		shape   Shape
		devices int
	}{{Shape{1, 1}, 6}, {Shape{4, 1}, 5}, {Shape{3, 1}, 5}, {Shape{2, 1}, 9}, {Shape{4, 2}, 7}, {Shape{4, 2}, 12}, {Shape{8, 2}, 12}} {
		p := create(t, smallest(SSD, c.devices), c.shape)
		fill(t, p)
		partners, parity := map[[2]int]int{}, make([]int, c.devices)
		for _, g := range p.groups {
			for i, a := range g.columns() {
				if i >= g.data {
					parity[a.device.number]++
				}
				for _, b := range g.columns()[:i] {
					partners[[2]int{min(a.device.number, b.device.number), max(a.device.number, b.device.number)}]++
				}
			}
		}
		shared := slices.Sorted(maps.Values(partners))
		if len(shared) != c.devices*(c.devices-1)/2 || slices.Max(shared) > slices.Min(shared)*3/2 {
			t.Errorf("%+v: pairs share %v groups", c, shared)
		}
		if slices.Max(parity) > slices.Min(parity)*3/2 {
			t.Errorf("%+v: devices have %v parity slices", c, parity)
		}
	}
}

func TestEmptiedGroupsGiveTheirSlicesBack(t *testing.T) {
	r := newRig(t, Shape{2, 1}, 3)
	space, room := r.Space(SSD), r.disks[0].AllocatedBytes()
	kept, freed := r.store(rowBytes, Normal), r.store(3<<20, Normal)
	for i, s := range []stored{freed, kept} {
		must(t, r.readFrom(kept, 0))
		for r.Free(s.Placement); r.Discard(); {
		}
		if len(r.groups) != 1-i {
			t.Fatalf("%d groups are left, want %d", len(r.groups), 1-i)
		}
	}
	if r.Space(SSD) != space || r.disks[0].AllocatedBytes() != room || len(r.Pool.members()[0].free.Spans()) != 1 {
		t.Errorf("%+v in %d bytes, want %+v in %d", r.Space(SSD), r.disks[0].AllocatedBytes(), space, room)
	}
}

func TestFullHostLeavesTheReserveToMetadata(t *testing.T) {
	r := newRig(t, Shape{2, 1}, 3)
	must(t, r.Keep(SSD, 256<<10, 256<<10))
	r.machine.LimitRoom(0)
	if _, err := r.Write(SSD, make([]byte, rowBytes), Normal, Tag{}); !errors.Is(err, syscall.ENOSPC) || !r.HostFull() {
		t.Fatalf("got %v", err)
	}
	must(t, r.readFrom(r.store(50_000, Hardened), 0))
	r.wantState("created", "ooo")
}

func TestRootListsNoReserveThatWasGivenBack(t *testing.T) {
	const reserveBytes = 256 << 10
	for name, shrink := range map[string]func(r *rig){
		"not needed": func(r *rig) { must(t, r.Keep(SSD, 0, 0)) },
		"too small for a write": func(r *rig) {
			if _, ok := r.allocate(SSD, 2*reserveBytes, false, backedSources, Tag{}); ok {
				t.Fatal("the reserve took twice its size")
			}
		},
	} {
		r := newRig(t, Shape{2, 1}, 3)
		must(t, errors.Join(r.Keep(SSD, reserveBytes, reserveBytes), r.Commit(nil)))
		for shrink(r); r.Discard(); {
		}
		r.machine.Reboot()
		r.restart("again")
		must(t, r.Keep(SSD, reserveBytes, reserveBytes))
		r.machine.LimitRoom(0)
		if _, err := r.Write(SSD, make([]byte, rowBytes), Hardened, Tag{}); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

// degradedWithoutFreeSlices is a pool with a reserve, whose groups are all in use and lack device 0.
func degradedWithoutFreeSlices(t *testing.T, reserveBytes int64) *rig {
	t.Helper()
	r := newRig(t, Shape{2, 1}, 3)
	var gaps []Placement
	for i := 0; r.Space(SSD).FreeBytes > 0; i++ {
		pl, _ := r.allocate(SSD, min(64<<10, r.Space(SSD).FreeBytes), false, everySource, Tag{})
		if r.endWrite(pl, true); i%2 == 0 {
			gaps = append(gaps, pl)
		}
	}
	for _, pl := range gaps {
		r.Free(pl)
	}
	must(t, r.Keep(SSD, reserveBytes, reserveBytes))
	r.fail(r.Pool.members()[0], "the test says so")
	return r
}

func TestDegradedGroupsHoldTheReserveIfNoOthersCan(t *testing.T) {
	const reserveBytes = 256 << 10
	r := degradedWithoutFreeSlices(t, reserveBytes)
	for range 3 {
		must(t, r.Keep(SSD, reserveBytes, reserveBytes))
		r.store(2*reserveBytes, Normal) // It has other rows to take.
		r.machine.LimitRoom(0)
		must(t, r.readFrom(r.store(reserveBytes/4, Hardened), 0))
		r.machine.LimitRoom(-1)
	}
}

func TestReserveIsSetAsideOnADeviceThatReturns(t *testing.T) {
	const reserveBytes = 1 << 20
	r := degradedWithoutFreeSlices(t, 0)
	must(t, r.Keep(SSD, reserveBytes, reserveBytes))
	must(t, r.admit(r.Pool.members()[0], newLink(r.disks[0], "back"), [label.Ends]int{}))
	must(t, r.Keep(SSD, reserveBytes, reserveBytes))
	r.machine.LimitRoom(0)
	must(t, r.readFrom(r.store(reserveBytes/4, Hardened), 0))
}

func TestReserveLeavesDegradedGroupsOnceThereIsRoom(t *testing.T) {
	const reserveBytes = 256 << 10
	r := newRig(t, Shape{2, 1}, 3)
	r.store(rowBytes, Normal)
	must(t, r.Keep(SSD, reserveBytes, reserveBytes))
	r.fail(r.Pool.members()[0], "the test says so")
	for _, step := range []struct {
		roomBytes int64
		margin    int
	}{{0, 0}, {-1, 1}} {
		r.machine.LimitRoom(step.roomBytes)
		must(t, r.Keep(SSD, reserveBytes, reserveBytes))
		r.machine.LimitRoom(0)
		if s := r.store(rowBytes, Hardened); s.runs[0].group.margin() != step.margin {
			t.Errorf("with room for %d bytes, the reserve is in a group that can lose %d devices", step.roomBytes, s.runs[0].group.margin())
		}
	}
}

func TestClaimRefusesBadPlacements(t *testing.T) {
	r := newRig(t, Shape{2, 1}, 3)
	r.store(rowBytes, Normal)
	for want, numbers := range map[string][]int{
		"malformed": {0, 1, 1}, "no parity group 9": {9, 1, 1, 2}, "with 3 data": {0, 1, 1, 3},
		"rows 0 to 1": {0, 0, 2, 2}, "rows 1 to 9999": {0, 1, 9999, 2},
	} {
		var b []byte
		for _, n := range numbers {
			b = fields.AppendInt(b, n)
		}
		_, err := r.Claim(b, Tag{})
		wantError(t, err, want)
	}
}
