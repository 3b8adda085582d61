package iscsi

import (
	"bytes"
	"errors"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/slabd/slabd/internal/iscsitest"
	"github.com/slabd/slabd/internal/iscsiwire"
	"github.com/slabd/slabd/internal/nbdtest"
	"github.com/slabd/slabd/server/internal/disktest"
	"github.com/slabd/slabd/server/internal/scsi"
)

const (
	mib     = 1 << 20
	good    = iscsitest.Good
	target  = DefaultPrefix + ":a"
	digests = "HeaderDigest=CRC32C,None DataDigest=CRC32C"
	// eager are the keys of a usual initiator.
	eager = "InitialR2T=No MaxRecvDataSegmentLength=262144"
)

var (
	x           = iscsitest.Hex
	noise       = nbdtest.Noise
	read, write = iscsitest.Read, iscsitest.Write
)

// fixture is a server with the volume "a". When its test ends, it checks that
// the server gave back every volume and every loan.
type fixture struct {
	*Server
	t       testing.TB
	volume  *disktest.Volume
	gate    *disktest.Gate
	listen  string
	address string
	logPath string
	isid    byte
}

func start(t testing.TB, adjust ...func(*fixture)) *fixture {
	t.Helper()
	f := &fixture{t: t, volume: disktest.NewVolume(8 * mib), listen: "127.0.0.1:0", logPath: filepath.Join(t.TempDir(), "log")}
	f.gate = &disktest.Gate{Volumes: map[string]*disktest.Volume{"a": f.volume}}
	file, err := os.Create(f.logPath)
	must(t, err)
	log := slog.New(slog.NewTextHandler(file, nil))
	f.Server = NewServer(f.gate, scsi.NewUnits(log), Options{Log: log})
	f.limits.poolBytes = 8 * mib
	for _, change := range adjust {
		change(f)
	}
	l, err := net.Listen("tcp", f.listen)
	if err != nil && strings.HasPrefix(f.listen, "[") {
		t.Skip("this host has no IPv6: ", err)
	}
	must(t, err)
	f.address = l.Addr().String()
	served := make(chan error)
	go func() { served <- f.Serve(l) }()
	t.Cleanup(func() {
		must(t, errors.Join(f.Close(), <-served, file.Close()))
		if all := (amount{f.limits.poolTasks, f.limits.poolBytes}); f.gate.Attached() != 0 || f.pool != nil && f.pool.free != all {
			t.Errorf("%d volumes are attached, and the pool has %+v", f.gate.Attached(), f.pool.free)
		}
	})
	return f
}

func slow(f *fixture) { f.volume.Slow = true }

// emptyPool leaves every connection to its own buffers.
func emptyPool(f *fixture) { f.limits.poolBytes = 4096 }

// attach begins a session with an ISID of its own.
func (f *fixture) attach(keys string) *iscsitest.Client {
	f.t.Helper()
	f.isid++
	return iscsitest.Attach(f.t, f.address, iscsitest.Login{Target: target, ISID: f.isid, Keys: keys})
}

func (f *fixture) dial() *iscsitest.Client { return iscsitest.Dial(f.t, f.address) }

func (f *fixture) log() string {
	text, err := os.ReadFile(f.logPath)
	must(f.t, err)
	return string(text)
}

func (f *fixture) awaitLog(text string) {
	f.t.Helper()
	disktest.Eventually(f.t, "the log says "+text, func() bool { return strings.Contains(f.log(), text) })
}

// holds checks the volume itself.
func (f *fixture) holds(lba int, want []byte) {
	f.t.Helper()
	if !bytes.Equal(f.volume.Bytes(512*lba, len(want)), want) {
		f.t.Fatalf("the %d bytes at sector %d are wrong", len(want), lba)
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t testing.TB, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func rejected(t testing.TB, c *iscsitest.Client, reason iscsiwire.Result) {
	t.Helper()
	p := c.Receive(iscsiwire.Reject)
	equal(t, p.Result(), reason)
	equal(t, len(p.Data), iscsiwire.HeaderBytes)
}
