package tiering

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/slabd/slabd/internal/s3test"
	"github.com/slabd/slabd/internal/simdev"
	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/raid"
)

const mib = 1 << 20

// TestMain aims the SDK at a store on loopback, for the tests that start none.
func TestMain(m *testing.M) {
	server := s3test.New()
	defer server.Close()
	for _, setting := range server.Env() {
		name, value, _ := strings.Cut(setting, "=")
		if err := os.Setenv(name, value); err != nil {
			panic(err)
		}
	}
	m.Run()
}

// site is a directory store, and a key file for it.
type site struct {
	t        testing.TB
	dir, key string
}

func newSite(t testing.TB) site {
	return site{t, filepath.Join(t.TempDir(), "bucket"), filepath.Join(t.TempDir(), "key")}
}

func (s site) changes() Changes {
	return Changes{URL: new("file://" + s.dir), KeyFile: &s.key, Retention: new(time.Duration(0))}
}

// files lists those whose path has a word in it.
func (s site) files(word string) (paths []string) {
	must(s.t, filepath.WalkDir(s.dir, func(path string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() && d.Name() != ".slabd-store" && strings.Contains(path[len(s.dir):], word) {
			paths = append(paths, path)
		}
		return err
	}))
	return paths
}

func (s site) wantNone(word string) {
	s.t.Helper()
	if files := s.files(word); files != nil {
		s.t.Fatalf("the store still has %q", files)
	}
}

// node is a server: a pool on a simulated device, and its Cloud.
type node struct {
	*Cloud
	t      testing.TB
	ctx    context.Context
	device *simdev.Device
	dir    string
	stop   func()
	// deadline is that of reads, from the next start.
	deadline time.Duration
}

func members(d *simdev.Device) []raid.Member { return []raid.Member{{Path: "d", Device: d}} }

func newNode(t testing.TB) *node {
	device := simdev.NewMachine(1).NewDevice(128 * mib)
	_, err := layout.Create(members(device), raid.Shape{Data: raid.Auto, Parity: raid.Auto})
	must(t, err)
	return nodeOn(t, device)
}

func nodeOn(t testing.TB, device *simdev.Device) *node {
	n := &node{t: t, ctx: t.Context(), device: device, dir: t.TempDir(), deadline: 500 * time.Millisecond}
	n.start()
	t.Cleanup(func() { n.stop() })
	return n
}

// joined is a new node with an account "a".
func (s site) joined() *node {
	n := newNode(s.t)
	n.add("a", s.changes())
	return n
}

func (n *node) start() {
	n.t.Helper()
	log := slog.New(slog.DiscardHandler)
	pool, err := layout.Open(members(n.device), layout.Options{IndexDir: filepath.Join(n.t.TempDir(), "index"), CacheBytes: layout.MinCacheBytes, Log: log})
	must(n.t, err)
	cloud, err := Open(pool, Options{DefaultKeyFile: filepath.Join(n.dir, "default.key"), ReadDeadline: n.deadline, Log: log})
	must(n.t, err)
	n.Cloud, n.stop = cloud, sync.OnceFunc(func() {
		cloud.Close()
		must(n.t, pool.Close())
	})
}

func (n *node) restart() {
	n.stop()
	n.start()
}

func (n *node) restartWithDeadline(d time.Duration) {
	n.deadline = d
	n.restart()
}

// run starts the background work, until the node stops.
func (n *node) run() {
	ctx, cancel := context.WithCancel(n.ctx)
	var running sync.WaitGroup
	running.Go(func() { n.Run(ctx) })
	stop := n.stop
	n.stop = func() { cancel(); running.Wait(); stop() }
}

func (n *node) add(name string, changes Changes) []string {
	n.t.Helper()
	warnings, err := n.AddAccount(n.ctx, AccountSpec{Name: name, Changes: changes})
	must(n.t, err)
	return warnings
}

func noise(seed byte, length int) []byte {
	data := make([]byte, length)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data) // It never fails.
	return data
}

// write makes the volume if need be.
func (n *node) write(name string, data []byte) {
	n.t.Helper()
	if _, err := n.pool.CreateVolume(layout.VolumeSpec{Name: name, SizeBytes: 1 << 30}); !errors.Is(err, layout.ErrExists) {
		must(n.t, err)
	}
	disk, err := n.pool.Attach(name)
	must(n.t, err)
	_, err = disk.WriteAt(data, 0)
	must(n.t, errors.Join(err, disk.Sync(), disk.Close()))
}

// store writes a volume of noise, and moves it to the cloud.
func (n *node) store(name string, seed byte, length int) []byte {
	n.t.Helper()
	data := noise(seed, length)
	n.write(name, data)
	must(n.t, n.pool.MoveVolume(n.ctx, name, layout.CloudTier, nil))
	return data
}

func (n *node) read(name string, offset int64, want []byte) error {
	n.t.Helper()
	disk, err := n.pool.Attach(name)
	must(n.t, err)
	got := make([]byte, len(want))
	if _, err = disk.ReadAt(got, offset); err == nil && !bytes.Equal(got, want) {
		n.t.Errorf("volume %s has the wrong bytes", name)
	}
	return errors.Join(err, disk.Close())
}

func (n *node) want(name string, data []byte) {
	n.t.Helper()
	must(n.t, n.read(name, 0, data))
}

// gc is what the command does.
func (n *node) gc() {
	n.t.Helper()
	must(n.t, n.Collect(n.ctx))
	must(n.t, n.pool.Reclaim(n.ctx, nil))
	must(n.t, n.Collect(n.ctx))
}

func (n *node) drop(volume string) {
	n.t.Helper()
	must(n.t, n.pool.DeleteVolume(volume, true))
	n.gc()
}

func (n *node) account() AccountStatus { return n.Status().Accounts[0] }

func (n *node) warnings() string { return fmt.Sprint(n.Status().Warnings) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t testing.TB, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Fatalf("got %v, want an error that says %q", err, words)
	}
}

func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("still waiting until ", what)
		}
	}
}

// alter changes a file, and returns a function that puts it back.
func alter(t testing.TB, path string, change func([]byte) []byte) (undo func()) {
	content, err := os.ReadFile(path)
	must(t, err)
	if changed := change(slices.Clone(content)); changed == nil {
		must(t, os.Remove(path))
	} else {
		must(t, os.WriteFile(path, changed, 0o600))
	}
	return func() { must(t, os.WriteFile(path, content, 0o600)) }
}

func flipped(b []byte) []byte { b[len(b)/2] ^= 1; return b }
func halved(b []byte) []byte  { return b[:len(b)/2] }
func removed([]byte) []byte   { return nil }
