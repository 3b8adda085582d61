package steady

import (
	"bytes"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"testing"

	"github.com/slabd/slabd/foreignlun/internal/local"
	"github.com/slabd/slabd/foreignlun/internal/peer"
	"github.com/slabd/slabd/foreignlun/internal/pipeline"
	"github.com/slabd/slabd/internal/nbdtest"
	"github.com/slabd/slabd/internal/nbdwire"
)

// kind is some source. One without a protocol is a file.
type kind struct {
	name        string
	protocol    peer.Protocol
	sectorBytes int
	holes       bool
}

var kinds = []kind{
	{"file", nil, 512, true},
	{"nbd", peer.NBD{Flags: peer.NBDFlags}, 512, true},
	{"nbd old", peer.NBD{Flags: nbdwire.CanFlush, Old: true}, 512, false},
	{"nbd FUA only", peer.NBD{Flags: peer.NBDFlags &^ nbdwire.CanFlush, MinBlockBytes: 4096, MaxBlockBytes: 68 * kib}, 4096, true},
	{"nbd large blocks", peer.NBD{Flags: peer.NBDFlags, MinBlockBytes: 64 * kib, MaxBlockBytes: 128 * kib}, 4096, true},
	{"iscsi", peer.ISCSI{Digests: true}, 512, true},
	{"iscsi narrow", peer.ISCSI{Window: 2, SegmentBytes: 4094, BurstBytes: 16 * kib, Digests: true, Unit: peer.Unit{SectorBytes: 4096, MaxTransferSectors: 9}}, 4096, true},
	{"iscsi old", peer.ISCSI{NoImmediateData: true, Unit: peer.Unit{Old: true, NoSync: true, NoCache: true, NoFUA: true}}, 512, false},
	{"iscsi FUA only", peer.ISCSI{Unit: peer.Unit{NoSync: true}}, 512, true},
}

// eachKind gives a test a disk of noise, and a look at what is durable on it.
func eachKind(t *testing.T, test func(t *testing.T, k kind, d *Disk, model []byte, durable func() []byte)) {
	for _, k := range kinds {
		t.Run(k.name, func(t *testing.T) {
			model := nbdtest.Noise(1, 2*mib+3*max(k.sectorBytes, blockOf(k)))
			if k.protocol != nil {
				server := peer.New(t, k.protocol, model)
				test(t, k, mustOpen(t, remoteTarget(t, server.Listen(), true, pipeline.Dial)), model, server.Durable)
				return
			}
			path := tempFile(t, model)
			test(t, k, mustOpen(t, Target{Dial: local.Dialer(path, "", true), Writable: true, Log: quiet}), model, func() []byte {
				contents, err := os.ReadFile(path)
				must(t, err)
				return contents
			})
		})
	}
}

func blockOf(k kind) int {
	nbd, _ := k.protocol.(peer.NBD)
	return int(nbd.MinBlockBytes)
}

func TestEveryKindMatchesAModel(t *testing.T) {
	eachKind(t, func(t *testing.T, k kind, d *Disk, model []byte, durable func() []byte) {
		if id := d.Identity(); id.SizeBytes != int64(len(model)) || id.SectorBytes != k.sectorBytes {
			t.Fatalf("it is described as %+v", id)
		}
		expect(t, d, 0, model)
		copy(model, nbdtest.Noise(2, len(model)))
		must(t, d.Write(model, 0))
		// The workers' shares meet inside blocks.
		const workers, share = 8, 250*kib + 512
		var group sync.WaitGroup
		for w := range workers {
			group.Go(func() {
				random := rand.New(rand.NewPCG(3, uint64(w)))
				for range 25 {
					start := random.IntN(share/512) * 512
					offset, length := w*share+start, min(share-start, 512<<random.IntN(10))
					want, got := model[offset:][:length], make([]byte, length)
					var err error
					switch random.IntN(3) {
					case 0:
						copy(want, nbdtest.Noise(random.Uint64(), length))
						err = d.Write(want, int64(offset))
					case 1:
						clear(want)
						err = d.Zero(int64(offset), int64(length))
					}
					if readErr := d.Read(got, int64(offset)); err != nil || readErr != nil || !bytes.Equal(got, want) {
						t.Errorf("%d bytes at %d are wrong: %v, %v", length, offset, err, readErr)
					}
				}
			})
		}
		group.Wait()
		must(t, d.Sync())
		if !bytes.Equal(durable(), model) {
			t.Error("what is durable is not what was written")
		}
		wantError(t, d.Write(make([]byte, 1024), int64(len(model)-512)), "not within")
	})
}

func TestEveryKindKeepsItsHoles(t *testing.T) {
	eachKind(t, func(t *testing.T, k kind, d *Disk, model []byte, _ func() []byte) {
		size := int64(len(model))
		for _, hole := range [][2]int64{{512, 512}, {256*kib - 512, 512*kib + 1024}, {2 * mib, size - 2*mib}} {
			must(t, d.Zero(hole[0], hole[1]))
			clear(model[hole[0]:][:hole[1]])
		}
		expect(t, d, 0, model)
		for _, start := range []int64{0, 300*kib + 512} {
			var holeBytes int64
			for at := start; at < size; {
				before := at
				must(t, d.Holes(at, size-at, func(length int64, hole bool) bool {
					if hole && slices.Max(model[at:][:length]) != 0 {
						t.Errorf("the hole at %d has data", at)
					} else if hole && at < mib {
						holeBytes += length
					}
					if at += length; at%pageBytes != 0 && at != size {
						t.Errorf("a stretch ends at %d", at)
					}
					return true
				}))
				if at <= before || at > size {
					t.Fatalf("asked from %d, it told up to %d", before, at)
				}
			}
			if want := 768*kib - max(start, 256*kib); k.holes && holeBytes != want {
				t.Errorf("from %d there are %d bytes of holes, not %d", start, holeBytes, want)
			}
		}
	})
}
