//go:build interop

package interop

import (
	"bytes"
	"errors"
	"log/slog"
	"os"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/slabd/slabd/foreignlun"
	"github.com/slabd/slabd/internal/nbdtest"
	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/raid"
)

// holder is a pool that holds one source and does nothing with it, so that a test can.
type holder struct {
	lun   layout.LUN
	spec  layout.SourceSpec
	infos []layout.SourceInfo
}

func (h *holder) Sources() []layout.SourceInfo    { return h.infos }
func (h *holder) UseLUN(_ uint32, lun layout.LUN) { h.lun = lun }
func (h *holder) Status() layout.Status           { return layout.Status{} }

func (h *holder) Import(spec layout.SourceSpec, lun layout.LUN) (layout.SourceInfo, error) {
	h.lun, h.spec = lun, spec
	h.infos = []layout.SourceInfo{{Address: spec.Address, SizeBytes: spec.SizeBytes, InPlace: spec.InPlace}}
	return h.infos[0], nil
}

func (h *holder) SetSourceAddress(_ uint32, address []byte) error {
	h.infos[0].Address = address
	return nil
}

func (h *holder) start(t *testing.T) *foreignlun.Sources {
	sources := foreignlun.Start(h, slog.New(slog.NewTextHandler(t.Output(), nil)))
	t.Cleanup(func() { check(t, sources.Close()) })
	return sources
}

func (h *holder) hold(t *testing.T, location string, inPlace bool) (*foreignlun.Sources, error) {
	sources := h.start(t)
	_, err := sources.Import(t.Context(), foreignlun.ImportOptions{Location: location, InPlace: inPlace})
	return sources, err
}

func (h *holder) expect(t *testing.T, want []byte) {
	t.Helper()
	got := make([]byte, 8*mib)
	for offset := 0; offset < len(want); offset += len(got) {
		if check(t, h.lun.Read(got, int64(offset))); !bytes.Equal(got, want[offset:][:len(got)]) {
			t.Fatalf("the 8 MiB at %d are wrong", offset)
		}
	}
}

func (h *holder) data(t *testing.T) (spans []span) {
	for at := int64(0); at < h.spec.SizeBytes; {
		check(t, h.lun.Holes(at, h.spec.SizeBytes-at, func(length int64, hole bool) bool {
			if !hole {
				spans = append(spans, span{at, length})
			}
			at += length
			return true
		}))
	}
	return spans
}

func awaitSource(t *testing.T, sources *foreignlun.Sources, state foreignlun.State) {
	t.Helper()
	eventually(t, "the source is "+string(state), func() bool { return sources.List()[0].State == state })
}

func TestSourcesOutliveTheirServers(t *testing.T) {
	for name, serve := range map[string]func(*testing.T, string) array{
		"nbdkit": nbdkitArray, "strict": strictArray, "qemu-nbd": qemuArray, "tgt": tgtArray,
		"slabd NBD": slabdArray(false), "slabd iSCSI": slabdArray(true),
	} {
		t.Run(name, func(t *testing.T) {
			image, h := sparseImage(t, 1), &holder{}
			model, err := os.ReadFile(image)
			check(t, err)
			a := serve(t, image)
			a.start()
			sources, err := h.hold(t, a.url, true)
			check(t, err)
			if (h.spec.SectorBytes == 4096) != (name == "strict") || h.spec.SizeBytes != imageBytes {
				t.Errorf("it has %d bytes in sectors of %d", h.spec.SizeBytes, h.spec.SectorBytes)
			}
			expectData(t, h.data(t), imageData)
			h.expect(t, model)

			change := func() {
				copy(model[mib-512:], nbdtest.Noise(2, 3*mib))
				clear(model[63*mib : 65*mib])
				check(t, errors.Join(h.lun.Write(model[mib-512:][:3*mib], mib-512), h.lun.Zero(63*mib, 2*mib)))
			}
			change()
			a.kill()
			began := time.Now()
			if h.lun.Read(make([]byte, 512), 0) == nil || h.lun.Write(model[:512], 0) == nil {
				t.Error("a source that is away answers")
			}
			t.Log("failing took", time.Since(began))
			awaitSource(t, sources, foreignlun.Away)
			a.start()
			awaitSource(t, sources, foreignlun.Online)
			if err := h.lun.Sync(); err == nil || !strings.Contains(err.Error(), "may be lost") {
				t.Errorf("the first Sync gives %v", err)
			}
			change()
			check(t, h.lun.Sync())
			expectData(t, h.data(t), []span{{0, 43 * mib}, {imageBytes - mib, mib}})

			check(t, sources.Close())
			a.kill()
			sources = h.start(t)
			a.start()
			awaitSource(t, sources, foreignlun.Online)
			h.expect(t, model)
			if atSource, err := os.ReadFile(image); err != nil || !bytes.Equal(atSource, model) {
				t.Errorf("the image is not what was written: %v", err)
			}
		})
	}
}

// A server that only stalls still holds a write that timed out, and must not lay it over a newer one.
func TestSourcesThatStall(t *testing.T) {
	var all sync.WaitGroup // It is nearly all waiting.
	for name, serve := range map[string]func(*testing.T, string) array{"nbdkit": nbdkitArray, "TLS": strictArray, "qemu-nbd": qemuArray, "tgt": tgtArray} {
		all.Go(func() {
			t.Run(name, func(t *testing.T) {
				a, h := serve(t, sparseFile(t, 8*mib)), &holder{}
				a.start()
				sources, err := h.hold(t, a.url, true)
				check(t, err)
				a.signal(syscall.SIGSTOP)
				// The signal takes a moment.
				for h.lun.Write(nbdtest.Noise(1, 64<<10), 0) == nil {
					time.Sleep(100 * time.Millisecond)
				}
				eventually(t, "the status says why", func() bool { return strings.Contains(sources.List()[0].Cause, "may yet carry out a write") })
				a.signal(syscall.SIGCONT)
				awaitSource(t, sources, foreignlun.Online)
				newer := nbdtest.Noise(2, 8*mib)
				check(t, h.lun.Write(newer, 0))
				h.expect(t, newer)
			})
		})
	}
	all.Wait()
}

func TestSourcesOnThisMachine(t *testing.T) {
	refused := func(location, words string) {
		t.Helper()
		if _, err := new(holder).hold(t, location, true); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("%s: want %q, got %v", location, words, err)
		}
	}
	image := sparseFile(t, 16*mib)
	a := qemuArray(t, image)
	a.start()
	refused(image, "in use")
	a.kill()

	run(t, "mkfs.ext4", "-q", "-b", "4096", image)
	device, detach := loopDevice(t, image)
	refused(image, "backs "+device)
	t.Run("mounted", func(t *testing.T) {
		mount(t, device)
		refused(device, "mounted")
	})
	run(t, "blockdev", "--setro", device)
	refused(device, "read-only")
	run(t, "blockdev", "--setrw", device)
	run(t, "losetup", "--sector-size", "4096", device)
	h := &holder{}
	sources, err := h.hold(t, device, true)
	check(t, err)
	if _, _, status := try(t, "mkfs.ext4", "-q", "-F", device); status == 0 || h.spec.SectorBytes != 4096 {
		t.Errorf("mkfs exits with %d, and a sector has %d bytes", status, h.spec.SectorBytes)
	}
	model := nbdtest.Noise(1, 16*mib)
	check(t, h.lun.Write(model, 0))
	clear(model[4096:mib])
	check(t, errors.Join(h.lun.Zero(4096, mib-4096), h.lun.Sync(), sources.Close()))

	// Another disk takes its number, as after a reboot.
	detach()
	loopDevice(t, sparseFile(t, 16*mib))
	moved, _ := loopDevice(t, image)
	run(t, "losetup", "--sector-size", "4096", moved)
	awaitSource(t, h.start(t), foreignlun.Online)
	h.expect(t, model)
}

func TestAPoolOnSourcesLosesOne(t *testing.T) {
	log := slog.New(slog.NewTextHandler(t.Output(), nil))
	var arrays []array
	var members []raid.Member
	for i := range 6 {
		a := []func(*testing.T, string) array{nbdkitArray, qemuArray, tgtArray}[max(i-3, 0)](t, sparseFile(t, 128*mib))
		a.start()
		device, err := foreignlun.OpenDevice(t.Context(), a.url, log)
		check(t, err)
		t.Cleanup(func() { check(t, device.Close()) })
		arrays, members = append(arrays, a), append(members, raid.Member{Path: a.url, Device: device})
	}
	_, err := layout.Create(members, raid.Shape{Data: 4, Parity: 1})
	check(t, err)
	pool, err := layout.Open(members, layout.Options{IndexDir: t.TempDir(), Log: log})
	check(t, err)
	t.Cleanup(func() { check(t, pool.Close()) })
	_, err = pool.CreateVolume(layout.VolumeSpec{Name: "v", SizeBytes: 64 * mib})
	check(t, err)
	disk, err := pool.Attach("v")
	check(t, err)
	model := nbdtest.Noise(1, 64*mib)
	for offset := 0; offset < len(model); offset += mib {
		if offset == 32*mib {
			arrays[1].kill()
		}
		_, err := disk.WriteAt(model[offset:][:mib], int64(offset))
		if check(t, err); offset%(5*mib) == 0 {
			check(t, disk.Sync())
		}
	}
	eventually(t, "the pool has rebuilt", func() bool {
		status := pool.Status()
		return status.Devices[1].State != raid.Online && status.Survives == 1
	})
	check(t, disk.Sync())
	arrays[2].kill()
	got := make([]byte, len(model))
	if _, err := disk.ReadAt(got, 0); err != nil || !bytes.Equal(got, model) {
		t.Errorf("the volume is not what was written: %v", err)
	}
	check(t, disk.Close())
}
