package server

import (
	"archive/tar"
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/slabd/slabd/foreignlun"
	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/raid"
	"github.com/slabd/slabd/server/api"
	"github.com/slabd/slabd/server/internal/access"
	"github.com/slabd/slabd/tiering"
)

// The stored pool, with its bucket and its foreign LUN, is as a crash left it. It must open for ever.
const storedPool = "testdata/format-1.tar.zst"

var storeIn = flag.String("store-in", "", "an empty `folder` in which to make the stored pool, which must not exist")

var storedDevices = []string{"ssd0", "ssd1", "hdd0", "hdd1", "hdd2"}

const storedBytes = 4 << 20

// content is a volume's bytes: a block of noise and one of text for each seed, at the seed's place.
func content(seeds ...int) []byte {
	data := make([]byte, storedBytes)
	for _, seed := range seeds {
		at := data[seed%100*8192:]
		_, _ = rand.NewChaCha8([32]byte{byte(seed)}).Read(at[:4096]) // It cannot fail.
		copy(at[4096:8192], strings.Repeat(fmt.Sprint("seed ", seed, "\n"), 1000))
	}
	return data
}

var storedContents = map[string][]byte{
	"plain": content(101, 2, 3), "plain@old": content(1, 2), "clone": content(1, 2, 4), "twin": content(5), "raw": content(6, 5),
	"slow": content(7), "cold": content(8, 9), "restored": content(8), "lun": content(110, 11, 12), "lun@old": content(10, 11),
}

// site is the files of a pool, and what runs on them.
type site struct {
	t       *testing.T
	dir     string
	members []raid.Member
	pool    *layout.Pool
	cloud   *tiering.Cloud
	sources *foreignlun.Sources
}

func (s *site) must(errs ...error) {
	s.t.Helper()
	if err := errors.Join(errs...); err != nil {
		s.t.Fatal(err)
	}
}

func errOf[T any](_ T, err error) error { return err }

func (s *site) path(name string) string { return filepath.Join(s.dir, name) }

func (s *site) openDevices(names []string) {
	for _, name := range names {
		f, err := raid.OpenFile(s.path(name), nil)
		s.must(err)
		s.t.Cleanup(func() { s.must(f.Close()) })
		s.members = append(s.members, raid.Member{Path: name, Tier: map[byte]raid.Tier{'s': raid.SSD, 'h': raid.HDD}[name[0]], Device: f})
	}
}

func (s *site) options() layout.Options {
	return layout.Options{IndexDir: s.t.TempDir(), Log: slog.New(slog.DiscardHandler)}
}

func (s *site) open() {
	o := s.options()
	var err error
	s.pool, err = layout.Open(s.members, o)
	s.must(err)
	s.cloud, err = tiering.Open(s.pool, tiering.Options{DefaultKeyFile: s.path("key"), Log: o.Log})
	s.must(err)
	s.sources = foreignlun.Start(s.pool, o.Log)
}

func (s *site) close() {
	s.cloud.Close()
	s.must(s.sources.Close(), s.pool.Close())
}

func (s *site) attached(name string, use func(*layout.Disk) error) {
	s.t.Helper()
	d, err := s.pool.Attach(name)
	s.must(err)
	s.must(use(d), d.Close())
}

func (s *site) write(name string, seeds ...int) {
	s.attached(name, func(d *layout.Disk) error {
		for _, seed := range seeds {
			at := seed % 100 * 8192
			s.must(errOf(d.WriteAt(content(seed)[at:][:8192], int64(at))))
		}
		return d.Sync()
	})
}

func (s *site) expect(name string, want []byte) {
	s.t.Helper()
	s.attached(name, func(d *layout.Disk) error {
		got := make([]byte, d.Size())
		if s.must(errOf(d.ReadAt(got, 0))); !bytes.Equal(got, want) {
			return errors.New(name + " has other bytes")
		}
		return nil
	})
}

func TestStoredPool(t *testing.T) {
	if *storeIn != "" {
		makeStoredPool(&site{t: t, dir: *storeIn})
	}
	// Without a device, the blocks come from parity.
	for _, absent := range []string{"", "ssd0", "hdd1"} {
		s, ctx := &site{t: t, dir: t.TempDir()}, t.Context()
		s.unpack()
		s.openDevices(slices.DeleteFunc(slices.Clone(storedDevices), func(name string) bool { return name == absent }))
		if report, err := layout.Check(ctx, s.members, s.options(), nil); err != nil || len(report.Problems) > 0 {
			t.Fatal(report, err)
		}
		s.open()
		s.must(s.cloud.SetAccount(ctx, "a", tiering.Changes{URL: new("file://" + s.path("bucket")), KeyFile: new(s.path("key"))}))
		s.must(s.sources.Accept(ctx, s.pool.Sources()[0].ID, s.path("lun"), nil))
		s.must(errOf(s.cloud.Restore(ctx, tiering.RestoreSpec{Account: "a", Volumes: map[string]string{"lun": "again"}}, nil)))
		for name, want := range storedContents {
			s.expect(name, want)
		}
		s.expect("again", content(110, 11))
		s.expect("again@old", content(10, 11))
		s.expectSettings()
		s.close()
	}
}

func (s *site) expectSettings() {
	rules, err := access.NewGate(s.pool, s.dir, s.options().Log).Rules("plain")
	plain, plainErr := s.pool.Volume("plain")
	raw, rawErr := s.pool.Volume("raw")
	s.must(err, plainErr, rawErr)
	want := layout.Objectives{Tiering: layout.TieringLocal, Cooling: time.Hour, Dedup: true, Layout: 50, MaxIOPS: 1e6}
	if len(rules) != 1 || rules[0].CHAPUser != "user" || plain.Schedule.Keep != 3 || raw.SectorBytes != 4096 || raw.Objectives != want ||
		s.cloud.Status().Accounts[0].RepackBelow != 30 || len(s.pool.Volumes()) != 9 {
		s.t.Errorf("%+v, %+v, %+v, %+v", rules, plain, raw, s.cloud.Status())
	}
}

func makeStoredPool(s *site) {
	ctx, century := s.t.Context(), 100*365*24*time.Hour
	for _, name := range storedDevices {
		s.must(raid.CreateFile(s.path(name), raid.MinDeviceBytes))
	}
	s.openDevices(storedDevices)
	s.must(errOf(layout.Create(s.members, raid.Shape{Data: 2, Parity: 1})), os.WriteFile(s.path("lun"), content(10, 11), 0o600))
	s.open()
	defer s.close()
	s.must(errOf(s.cloud.AddAccount(ctx, tiering.AccountSpec{Name: "a", Changes: tiering.Changes{URL: new("file://" + s.path("bucket")), RepackBelow: new(30)}})))
	local := layout.ObjectiveChanges{Tiering: new(layout.TieringLocal)}
	create := func(name string, sectorBytes int, o layout.ObjectiveChanges, seeds ...int) {
		s.must(errOf(s.pool.CreateVolume(layout.VolumeSpec{Name: name, SizeBytes: storedBytes, SectorBytes: sectorBytes, Objectives: o})))
		s.write(name, seeds...)
	}
	create("plain", 512, local, 1, 2)
	create("raw", 4096, layout.ObjectiveChanges{
		Tiering: local.Tiering, Cooling: new(time.Hour), Compression: new(false), Dedup: new(true), Layout: new(50), MaxIOPS: new(int64(1e6)),
	}, 5, 6)
	create("twin", 512, layout.ObjectiveChanges{Tiering: local.Tiering, Dedup: new(true)}, 5)
	create("slow", 512, local, 7)
	create("cold", 512, layout.ObjectiveChanges{Tiering: new(layout.TieringCloud)}, 8)
	create("deleted", 512, local, 13)
	s.must(errOf(s.sources.Import(ctx, foreignlun.ImportOptions{Name: "lun", Location: s.path("lun"), InPlace: true, Objectives: local})))
	s.must(errOf(s.pool.CreateSnapshots([]string{"plain@old", "lun@old"})))
	s.write("lun", 110)
	s.must(s.pool.MoveVolume(ctx, "slow", layout.HDD, nil), s.pool.Wait(ctx, nil), errOf(s.cloud.CreateBackup(ctx, tiering.BackupSpec{}, nil)))
	s.must(errOf(s.cloud.Restore(ctx, tiering.RestoreSpec{Account: "a", Volumes: map[string]string{"cold": "restored"}}, nil)))
	s.must(s.pool.SetSchedule("plain", century, 3), s.cloud.SetSchedule(tiering.BackupSpec{}, century, 3), errOf(s.pool.Scrub(ctx, nil)), s.pool.Wait(ctx, nil))

	// The rest is in the journal alone.
	rule := api.RuleSpec{Terms: api.Terms{From: []string{"192.0.2.0/24"}, CHAPUser: "user"}, CHAPSecret: "twelve or more"}
	s.must(errOf(access.NewGate(s.pool, s.dir, s.options().Log).Allow("plain", rule)), errOf(s.pool.Clone("plain@old", "clone", local)))
	s.write("clone", 14)
	s.must(s.pool.DeleteVolume("deleted", false), errOf(s.pool.CreateSnapshots([]string{"plain@undo"})))
	s.write("plain", 15)
	s.must(s.pool.Rollback("plain@undo"))
	s.attached("clone", func(d *layout.Disk) error { return errors.Join(d.Trim(14*8192, 4096), d.Zero(14*8192+4096, 2<<20)) })
	for name, seeds := range map[string][]int{"plain": {101, 3}, "clone": {4}, "cold": {9}, "lun": {12}} {
		s.write(name, seeds...)
	}
	s.pack()
}

func (s *site) pack() {
	out, err := os.OpenFile(storedPool, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	s.must(err)
	packed, err := zstd.NewWriter(out)
	s.must(err)
	archive := tar.NewWriter(packed)
	s.must(filepath.WalkDir(s.dir, func(path string, entry os.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := os.ReadFile(path)
		return errors.Join(err, archive.WriteHeader(&tar.Header{Name: path[len(s.dir)+1:], Size: int64(len(data)), Mode: 0o600}), errOf(archive.Write(data)))
	}), archive.Close(), packed.Close(), out.Close())
}

// unpack leaves holes where there are zeros.
func (s *site) unpack() {
	stored, err := os.ReadFile(storedPool)
	s.must(err)
	packed, err := zstd.NewReader(bytes.NewReader(stored))
	s.must(err)
	defer packed.Close()
	buf, zeros := make([]byte, 64<<10), make([]byte, 64<<10)
	for archive := tar.NewReader(packed); ; {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return
		}
		s.must(err)
		s.must(os.MkdirAll(filepath.Dir(s.path(header.Name)), 0o700))
		f, err := os.OpenFile(s.path(header.Name), os.O_WRONLY|os.O_CREATE, 0o600)
		s.must(err)
		for at := int64(0); at < header.Size; at += int64(len(buf)) {
			part := buf[:min(int64(len(buf)), header.Size-at)]
			if s.must(errOf(io.ReadFull(archive, part))); !bytes.Equal(part, zeros[:len(part)]) {
				s.must(errOf(f.WriteAt(part, at)))
			}
		}
		s.must(f.Truncate(header.Size), f.Close())
	}
}
