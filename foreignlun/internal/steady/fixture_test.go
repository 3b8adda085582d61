package steady

import (
	"bytes"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/slabd/slabd/foreignlun/internal/address"
	"github.com/slabd/slabd/foreignlun/internal/iscsiclient"
	"github.com/slabd/slabd/foreignlun/internal/nbdclient"
	"github.com/slabd/slabd/foreignlun/internal/peer"
	"github.com/slabd/slabd/foreignlun/internal/pipeline"
	"github.com/slabd/slabd/internal/nbdtest"
)

const kib, mib = 1 << 10, 1 << 20

var quiet = slog.New(slog.DiscardHandler)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Fatalf("want an error with %q, got %v", words, err)
	}
}

func tempFile(t *testing.T, contents []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(path, contents, 0o600))
	return path
}

func remoteTarget(t testing.TB, url string, writable bool, network pipeline.Network) Target {
	t.Helper()
	a, err := address.Parse(url)
	must(t, err)
	dialer := nbdclient.Dialer
	if a.Kind == address.ISCSI {
		dialer = iscsiclient.Dialer
	}
	return Target{Name: "it", Dial: dialer(a, writable, network), Writable: writable, Log: quiet}
}

func mustOpen(t testing.TB, target Target) *Disk {
	t.Helper()
	d, err := Open(t.Context(), target)
	must(t, err)
	t.Cleanup(func() { must(t, d.Close()) })
	return d
}

func expect(t *testing.T, d *Disk, offset int, want []byte) {
	t.Helper()
	got := bytes.Repeat([]byte{0xee}, len(want))
	must(t, d.Read(got, int64(offset)))
	if !bytes.Equal(got, want) {
		t.Fatalf("the %d bytes at %d are wrong", len(want), offset)
	}
}

// rig is a server, and a disk on it.
type rig struct {
	*Disk
	server   *peer.Server
	contents []byte
}

func newRig(t *testing.T, protocol peer.Protocol, writable bool) rig {
	contents := nbdtest.Noise(1, 256*kib)
	server := peer.New(t, protocol, contents)
	return rig{mustOpen(t, remoteTarget(t, server.URL(), writable, server.Connect)), server, contents}
}

// eachProtocol runs a test on simulated time.
func eachProtocol(t *testing.T, writable bool, test func(*testing.T, rig)) {
	for name, protocol := range map[string]peer.Protocol{"nbd": peer.NBD{Flags: peer.NBDFlags}, "iscsi": peer.ISCSI{}} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { test(t, newRig(t, protocol, writable)) })
		})
	}
}
