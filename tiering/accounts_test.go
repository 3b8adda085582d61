package tiering

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"sort"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/slabd/slabd/internal/s3test"
	"github.com/slabd/slabd/layout"
)

func TestRefusedAccountChangesNothing(t *testing.T) {
	server, n := s3test.Start(t), newNode(t)
	empty := filepath.Join(n.dir, "empty")
	must(t, os.WriteFile(empty, nil, 0o600))
	url := new("s3://test")
	for _, c := range []struct {
		changes Changes
		faults  s3test.Faults
		want    string
	}{
		{changes: Changes{}, want: "s3://bucket/prefix"},
		{changes: Changes{URL: new("s3://absent")}, want: "no bucket"},
		{changes: Changes{URL: new("file://" + empty + "/below")}, want: "not a directory"},
		{changes: Changes{URL: url, KeyFile: &empty}, want: "is empty"},
		{changes: Changes{URL: url, KeyFile: new("relative")}, want: "absolute"},
		{changes: Changes{URL: url, KeyFile: new(n.dir + "/absent/key")}, want: "cannot be created"},
		{changes: Changes{URL: url, RepackBelow: new(101)}, want: "0 to 100"},
		{Changes{URL: url}, s3test.Always(s3test.Down), "endpoint"},
		{Changes{URL: url}, s3test.First(1, s3test.Get, s3test.AccessDenied), "may not read"},
		{Changes{URL: url}, s3test.First(1, s3test.Delete, s3test.AccessDenied), "may not delete"},
		{Changes{URL: url}, s3test.First(1, s3test.List, s3test.AccessDenied), "may not list"},
	} {
		server.SetFaults(c.faults)
		_, err := n.AddAccount(n.ctx, AccountSpec{Name: "a", Changes: c.changes})
		wantError(t, err, c.want)
	}
	keys, _ := server.Keys("")
	files, _ := os.ReadDir(n.dir)
	if len(keys) > 0 || len(files) > 1 || n.pool.PoolNote(noteKey) != nil {
		t.Error(keys, files)
	}
}

func TestAccountsShareTheDefaultKey(t *testing.T) {
	t.Parallel()
	n, first, second := newNode(t), newSite(t).changes().URL, newSite(t).changes().URL
	if warnings := n.add("a", Changes{URL: first}); len(warnings) != 1 || !strings.Contains(warnings[0], "keep a copy") {
		t.Error(warnings)
	}
	_, err := n.AddAccount(n.ctx, AccountSpec{Name: "a", Changes: Changes{URL: second}})
	wantError(t, err, "exists already")
	_, err = n.AddAccount(n.ctx, AccountSpec{Name: "b", Changes: Changes{URL: new(*first + "/")}})
	wantError(t, err, `the place of account "a"`)
	if warnings := n.add("b", Changes{URL: second}); warnings != nil || n.Status().Accounts[1].KeyFile != n.options.DefaultKeyFile {
		t.Error(warnings)
	}
	master, err := os.ReadFile(n.options.DefaultKeyFile)
	if must(t, err); bytes.Contains(n.pool.PoolNote(noteKey), master[:16]) {
		t.Error("the note has the key")
	}
}

func TestMissingOrWrongKeyIsAnOutage(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	n := s.joined()
	data := n.store("v", 1, mib)
	for want, damage := range map[string]func([]byte) []byte{
		"cannot be read":   removed,
		"the key is wrong": func([]byte) []byte { return bytes.Repeat([]byte("1"), 64) },
	} {
		undo := alter(t, s.key, damage)
		n.restart()
		n.run()
		wantError(t, n.read("v", 0, data), want)
		if got := n.account(); got.State != Offline || !strings.Contains(got.Problem, want) {
			t.Errorf("%+v", got)
		}
		undo()
		eventually(t, "the account is back", func() bool { return n.account().State == accountOnline })
	}
	n.want("v", data)
}

func TestPriorityCapacityAndFailover(t *testing.T) {
	t.Parallel()
	n, near, far := newNode(t), newSite(t), newSite(t)
	n.add("far", far.changes())
	n.add("near", near.changes())
	must(t, n.SetAccount(n.ctx, "near", Changes{Priority: new(1), CapacityBytes: new(int64(3 * mib))}))
	one := n.store("one", 1, 2*mib)
	far.wantNone("objects")
	two := n.store("two", 2, 2*mib)
	if got := n.account(); got.State != accountFull || got.StoredBytes > 3*mib || far.files("objects") == nil {
		t.Fatalf("%+v", got)
	}
	must(t, n.SetAccount(n.ctx, "far", Changes{CapacityBytes: new(int64(mib))}))
	if err := (place{n.Cloud}).Accepting(); !errors.Is(err, syscall.ENOSPC) {
		t.Error(err)
	}

	for _, name := range []string{"near", "far"} {
		must(t, n.SetAccount(n.ctx, name, Changes{CapacityBytes: new(int64(0))}))
	}
	must(t, os.Rename(near.dir, near.dir+".away"))
	wantError(t, n.Collect(n.ctx), "not mounted")
	three := n.store("three", 3, mib)

	wantError(t, n.SetAccount(n.ctx, "near", Changes{URL: far.changes().URL}), "does not hold")
	must(t, n.SetAccount(n.ctx, "near", Changes{URL: new("file://" + near.dir + ".away")}))
	n.want("one", one)
	n.want("two", two)
	n.want("three", three)
}

func TestRemoveDrains(t *testing.T) {
	t.Parallel()
	n, first, second := newNode(t), newSite(t), newSite(t)
	n.add("first", first.changes())
	n.add("second", second.changes())
	data := n.store("v", 1, 5*mib)
	for _, step := range []struct {
		name string
		site site
	}{{"first", first}, {"second", second}} {
		if step.site.files("objects") == nil {
			t.Fatal("no data in ", step.name)
		}
		if warnings, err := n.RemoveAccount(n.ctx, step.name, false, nil); err != nil || warnings != nil {
			t.Fatal(warnings, err)
		}
		step.site.wantNone("")
	}
	n.restart()
	n.want("v", data)
}

func TestDeadAccountGoesOnlyWithoutOnlyCopies(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	n := s.joined()
	n.store("cold", 1, mib)
	local := noise(2, mib)
	n.write("local", local)
	n.backUp()
	must(t, os.RemoveAll(s.dir))
	_, err := n.RemoveAccount(n.ctx, "a", false, nil)
	wantError(t, err, "--abandon")
	_, err = n.RemoveAccount(n.ctx, "a", true, nil)
	wantError(t, err, "not mounted")
	must(t, n.pool.DeleteVolume("cold", true))
	_, err = n.RemoveAccount(n.ctx, "a", true, nil)
	must(t, err)
	n.want("local", local)
}

func TestRotationSurvivesACrash(t *testing.T) {
	server, n := onS3(t)
	data := n.store("v", 1, mib)
	n.backUp()
	old, next := n.account().KeyFile, filepath.Join(n.dir, "next.key")
	objects, _ := server.Keys("prefix/" + n.id + "/objects/")
	sent := server.Counts().PutBytes
	server.SetFaults(s3test.First(1, s3test.Put, s3test.AccessDenied))
	_, err := n.RotateKey(n.ctx, next)
	if wantError(t, err, "keep both keys"); !strings.Contains(n.warnings(), "previous key") {
		t.Error(n.warnings())
	}
	image := n.device.Durable()
	n.stop()

	n = nodeOn(t, image)
	n.want("v", data)
	n.run()
	eventually(t, "the bucket has the new key", func() bool { return n.warnings() == "[]" })
	if now, _ := server.Keys("prefix/" + n.id + "/objects/"); !slices.Equal(now, objects) || server.Counts().PutBytes-sent > 1024 {
		t.Error("data was sent again")
	}

	fresh := newNode(t)
	_, err = fresh.AddAccount(n.ctx, AccountSpec{Name: "a", Changes: Changes{URL: new("s3://test/prefix"), KeyFile: &old}})
	wantError(t, err, "the key is wrong")
	fresh.add("a", Changes{URL: new("s3://test/prefix"), KeyFile: &next})
	fresh.restore(RestoreSpec{})
	fresh.want("v", data)
}

func TestPoolOlderThanARotation(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	n := s.joined()
	data := n.store("v", 1, mib)
	image, next := n.device.Durable(), s.key+".next"
	_, err := n.RotateKey(n.ctx, next)
	must(t, errors.Join(err, os.Remove(s.key)))
	n.stop()

	n = nodeOn(t, image)
	n.restartWithDeadline(time.Minute)
	if err := n.SetAccount(n.ctx, "a", Changes{KeyFile: &s.key}); !errors.Is(err, layout.ErrInvalid) {
		t.Error(err)
	}
	must(t, n.SetAccount(n.ctx, "a", Changes{KeyFile: &next}))
	n.want("v", data)
}

func TestLostKeyObjectIsPutBack(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	n := s.joined()
	path := s.files("key")[0]
	want, err := os.ReadFile(path)
	must(t, err)
	for _, damage := range []func([]byte) []byte{flipped, removed} {
		alter(t, path, damage)
		n.gc()
		if got, err := os.ReadFile(path); !bytes.Equal(got, want) {
			t.Error(err)
		}
	}
}

func TestInterruptedAbandoningStillLeavesTheStore(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	n := s.joined()
	data := n.store("v", 1, mib)
	objects := s.files("objects")
	ctx, cancel := context.WithCancel(n.ctx)
	defer cancel()
	if _, err := n.RemoveAccount(ctx, "a", true, func(_, _ int64) { cancel() }); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
	n.restart()
	n.gc()
	n.run()
	eventually(t, "the account has gone", func() bool { return len(n.Status().Accounts) == 0 })
	n.want("v", data)
	if left := s.files("objects"); !slices.Equal(left, objects) {
		t.Errorf("of %q, the store has %q", objects, left)
	}
}

func TestFullNoteLeavesRoomToDelete(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	n := s.joined()
	n.write("v", noise(1, 4096))
	backup, err := n.CreateBackup(n.ctx, BackupSpec{}, nil)
	must(t, err)
	// This ends with the longest schedule that is accepted.
	sort.Search(layout.MaxPoolNoteBytes, func(names int) bool {
		return n.SetSchedule(BackupSpec{Volumes: slices.Repeat([]string{"v"}, names)}, time.Hour, 1) != nil
	})
	_, err = n.CreateBackup(n.ctx, BackupSpec{}, nil)
	wantError(t, err, "is full")
	if d, err := n.DeleteBackup(n.ctx, backup.ID); err != nil || !d.Done {
		t.Fatal(d, err)
	}
}
