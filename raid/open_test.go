package raid

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/zeebo/xxh3"

	"github.com/slabd/slabd/internal/simdev"
	"github.com/slabd/slabd/raid/internal/label"
)

func TestOpenInAnyOrderUnderNewNames(t *testing.T) {
	r := newRig(t, Shape{3, 1}, 5)
	s := r.store(2<<20, Normal)
	before := r.counts().Writes
	for seed := range uint64(10) {
		var members []Member
		for _, i := range rand.New(rand.NewPCG(seed, 0)).Perm(5) {
			members = append(members, Member{Path: fmt.Sprint("new", i), Tier: HDD, Device: r.disks[i]})
		}
		var err error
		r.Pool, err = Open(members, OpenOptions{Log: quiet})
		must(t, err)
		must(t, r.readFrom(r.claim(s), 0))
		r.wantState("created", "ooooo")
		if d := r.Status().Devices[3]; d.Path != "new3" || d.Tier != SSD || r.counts().Writes != before {
			t.Fatalf("%+v after %d writes", d, r.counts().Writes-before)
		}
	}
}

func TestLossNamesWhatIsMissing(t *testing.T) {
	r := newRig(t, Shape{2, 1}, 3)
	r.store(rowBytes, Normal)
	wantError(t, r.open(0, 2), "data would be lost", "d0 is missing", "d2 is missing")
}

func TestCopiesOfOneDeviceAreRefused(t *testing.T) {
	r := newRig(t, autoShape, 2)
	r.disks = append(r.disks, r.disks[1].Clone())
	wantError(t, r.open(), "d1 and d2 are copies")
}

func TestDevicesOfTwoPools(t *testing.T) {
	r := newRig(t, autoShape, 2)
	id := r.ID()
	r.disks[0] = newRig(t, autoShape, 2).disks[0]
	wantError(t, r.open(), "d0 and d1 belong to different pools")
	var err error
	r.Pool, err = Open(r.members(), OpenOptions{PoolID: id, Log: quiet})
	must(t, err)
	r.wantState("created", "mo")
	wantError(t, errors.New(r.Status().Devices[0].Reason), "another pool")
}

func TestEitherEndOpensADeviceAndMendsTheOther(t *testing.T) {
	const geometry = label.Geometry(MinDeviceBytes)
	r := newRig(t, autoShape, 1)
	for _, end := range []int{0, 1, 0} {
		must(t, r.disks[0].Write(make([]byte, geometry.EndBytes()), geometry.EndOffset(end)))
		r.restart("mended")
	}
	r.disks[0].Spoil(geometry.LabelOffset(1))
	r.restart("mended")
	r.disks[0].FlipBit(geometry.LabelOffset(0) + 20)
	must(t, r.open())
	r.wantState("mended", "o")
	r.disks[0].FlipBit(geometry.LabelOffset(1) + 20)
	wantError(t, r.open(), "d0: no slabd label")
}

func TestResizedDevice(t *testing.T) {
	const size = 2 * MinDeviceBytes
	for _, c := range []struct {
		size   int64
		states string
	}{{size + 512, "oo"}, {2 * size, "oo"}, {size - rowBytes, "om"}, {0, "om"}} {
		disk := &sparseDevice{size, map[int64][]byte{}}
		members := append(sparse(SSD, size), Member{Path: "resized", Device: disk})
		create(t, members, autoShape)
		disk.size = c.size
		p, err := Open(members, OpenOptions{Log: quiet})
		must(t, err)
		must(t, p.Start([]byte("resized"), false))
		(&rig{Pool: p, t: t}).wantState("resized", c.states)
		if c.size == size-rowBytes {
			wantError(t, errors.New(p.Status().Devices[1].Reason), "shrunk")
			if !labelled(t, disk) {
				t.Error("a device that has shrunk is taken for blank")
			}
		}
	}
}

func TestUnknownVersionIsRefused(t *testing.T) {
	for end := range label.Ends {
		r := newRig(t, autoShape, 3)
		b, offset := make([]byte, label.Bytes), label.Geometry(MinDeviceBytes).LabelOffset(end)
		must(t, r.disks[1].Read(b, offset))
		b[8] = 77
		binary.LittleEndian.PutUint64(b[label.Bytes-8:], xxh3.Hash(b[:label.Bytes-8]))
		must(t, r.disks[1].Write(b, offset))
		before := r.counts().Writes
		_, err := Open(r.members(), OpenOptions{Force: true, Log: quiet})
		wantError(t, err, "d1", "version 77")
		if r.counts().Writes != before || !labelled(t, r.disks[1]) {
			t.Error("the device was written, or is taken for blank")
		}
	}
}

func TestUnreadableLabelsAreNeitherBlankNorAStranger(t *testing.T) {
	r := newRig(t, autoShape, 2)
	r.restart("without d0", 0)
	r.disks[0].SetFaults(simdev.Faults{FailReads: true})
	if err := r.Readmit(r.members()[0], true); err == nil || errors.Is(err, ErrStranger) {
		t.Errorf("it could be overwritten: %v", err)
	}
	_, err := HasLabel(r.disks[0])
	wantError(t, err, "cannot tell")
}

func labelled(t *testing.T, d Device) bool {
	t.Helper()
	has, err := HasLabel(d)
	must(t, err)
	return has
}

func TestOneReadableLabelIsEnough(t *testing.T) {
	r := newRig(t, autoShape, 1)
	r.disks[0].Spoil(label.Geometry(MinDeviceBytes).LabelOffset(0))
	if !labelled(t, r.disks[0]) || labelled(t, sparse(SSD, MinDeviceBytes)[0].Device) {
		t.Error("a labelled device is taken for blank, or a blank one for labelled")
	}
}

func TestUnreadableRootRecordIsCounted(t *testing.T) {
	r := newRig(t, autoShape, 1)
	r.disks[0].Spoil(label.Geometry(MinDeviceBytes).SlotOffset(0, 0))
	must(t, r.open())
	if d := r.Status().Devices[0]; d.State != Online || d.ReadErrors != 1 {
		t.Errorf("%+v", d)
	}
}
