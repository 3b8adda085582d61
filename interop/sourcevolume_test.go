//go:build interop

package interop

import (
	"bytes"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"testing"

	"github.com/slabd/slabd/foreignlun"
	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/raid"
)

func ext4Of(t *testing.T, dir string) (path string, contents []byte) {
	path = sparseFile(t, 32*mib+512)
	run(t, "mkfs.ext4", "-q", "-d", filepath.Join(goRoot(t), "src", dir), path)
	contents, err := os.ReadFile(path)
	check(t, err)
	return path, contents
}

func expectVolume(t *testing.T, pool *layout.Pool, name string, want []byte) {
	t.Helper()
	disk, err := pool.Attach(name)
	check(t, err)
	got := make([]byte, len(want))
	_, err = disk.ReadAt(got, 0)
	if check(t, errors.Join(err, disk.Close())); !bytes.Equal(got, want) {
		t.Fatalf("%s is not what it should be", name)
	}
}

func TestAFileSystemOnASourceIsDestaged(t *testing.T) {
	for name, serve := range map[string]func(*testing.T, string) array{"nbdkit": nbdkitArray, "qemu-nbd": qemuArray, "tgt": tgtArray} {
		t.Run(name, func(t *testing.T) {
			log := slog.New(slog.NewTextHandler(t.Output(), nil))
			file, err := raid.OpenFile(sparseFile(t, 512*mib))
			check(t, err)
			defer func() { check(t, file.Close()) }()
			members, options := []raid.Member{{Path: "d", Device: file}}, layout.Options{IndexDir: t.TempDir(), Log: log}
			_, err = layout.Create(members, raid.Shape{Data: 1})
			check(t, err)
			pool, err := layout.Open(members, options)
			check(t, err)
			sources := foreignlun.Start(pool, log)
			defer func() { check(t, errors.Join(sources.Close(), pool.Close())) }()

			image, before := ext4Of(t, "encoding")
			_, after := ext4Of(t, "net")
			a := serve(t, image)
			a.start()
			_, err = sources.Import(t.Context(), foreignlun.ImportOptions{Name: "v", Location: a.url, InPlace: true})
			check(t, err)
			_, err = pool.CreateSnapshots([]string{"v@before"})
			check(t, err)
			expectVolume(t, pool, "v", before)

			// The writes wait for the source, across a restart of both.
			a.kill()
			disk, err := pool.Attach("v")
			check(t, err)
			_, err = disk.WriteAt(after[:32*mib], 0)
			check(t, errors.Join(err, disk.Sync(), disk.Close(), sources.Close(), pool.Close()))
			pool, err = layout.Open(members, options)
			check(t, err)
			sources = foreignlun.Start(pool, log)
			if pool.Destage(t.Context(), "v", func(_, _ int64) {}) == nil {
				t.Error("destaging to a source that is away succeeded")
			}
			a.start()
			awaitSource(t, sources, foreignlun.Online)
			check(t, pool.Destage(t.Context(), "v", func(_, _ int64) {}))

			if atSource, err := os.ReadFile(image); err != nil || !bytes.Equal(atSource, after) {
				t.Errorf("the source is not the volume: %v", err)
			}
			run(t, "e2fsck", "-fn", image)
			expectVolume(t, pool, "v", after)
			expectVolume(t, pool, "v@before", before)
		})
	}
}
