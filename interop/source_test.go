//go:build interop

package interop

import (
	"bytes"
	"log/slog"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/slabd/slabd/foreignlun"
	"github.com/slabd/slabd/internal/nbdtest"
	"github.com/slabd/slabd/layout"
)

// holder is a pool that holds one source and does nothing with it, so that a test can.
type holder struct {
	lun   layout.LUN
	infos []layout.SourceInfo
}

func (h *holder) Sources() []layout.SourceInfo    { return h.infos }
func (h *holder) UseLUN(_ uint32, lun layout.LUN) { h.lun = lun }
func (h *holder) Status() layout.Status           { return layout.Status{} }

func (h *holder) Import(spec layout.SourceSpec, lun layout.LUN) (layout.SourceInfo, error) {
	h.lun = lun
	h.infos = []layout.SourceInfo{{Address: spec.Address, SizeBytes: spec.SizeBytes, InPlace: spec.InPlace}}
	return h.infos[0], nil
}

func (h *holder) SetSourceAddress(_ uint32, address []byte, _ bool) error {
	h.infos[0].Address = address
	return nil
}

// A server that only stalls still holds a write that timed out, and must not lay it over a newer one.
func TestSourcesThatStall(t *testing.T) {
	t.Parallel()
	var all sync.WaitGroup // It is nearly all waiting.
	for name, serve := range map[string]func(*testing.T, string) array{"nbdkit": nbdkitArray, "TLS": strictArray, "qemu-nbd": qemuArray, "tgt": tgtArray} {
		all.Go(func() {
			t.Run(name, func(t *testing.T) {
				a, h := serve(t, sparseFile(t, 8*mib)), &holder{}
				a.start()
				sources := foreignlun.Start(h, slog.New(slog.NewTextHandler(t.Output(), nil)))
				defer func() { check(t, sources.Close()) }()
				_, err := sources.Import(t.Context(), foreignlun.ImportOptions{Location: a.url, InPlace: true})
				check(t, err)
				a.signal(syscall.SIGSTOP)
				// The signal takes a moment.
				for h.lun.Write(nbdtest.Noise(1, 64<<10), 0) == nil {
					time.Sleep(100 * time.Millisecond)
				}
				eventually(t, "the status says why", func() bool { return strings.Contains(sources.List()[0].Cause, "may yet carry out a write") })
				a.signal(syscall.SIGCONT)
				eventually(t, "the source is online", func() bool { return sources.List()[0].State == foreignlun.Online })
				newer := nbdtest.Noise(2, 8*mib)
				check(t, h.lun.Write(newer, 0))
				got := make([]byte, len(newer))
				if check(t, h.lun.Read(got, 0)); !bytes.Equal(got, newer) {
					t.Error("the newer write is not there")
				}
			})
		})
	}
	all.Wait()
}
