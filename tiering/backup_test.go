package tiering

import (
	"errors"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/slabd/slabd/internal/s3test"
	"github.com/slabd/slabd/internal/simdev"
	"github.com/slabd/slabd/layout"
)

func (n *node) backUp() Backup {
	n.t.Helper()
	b, err := n.CreateBackup(n.ctx, BackupSpec{}, nil)
	must(n.t, err)
	return b
}

func (n *node) restore(spec RestoreSpec) Restored {
	n.t.Helper()
	restored, err := n.Restore(n.ctx, spec, nil)
	must(n.t, err)
	return restored
}

func (n *node) deleteBackup(b Backup) Deletion {
	n.t.Helper()
	d, err := n.DeleteBackup(n.ctx, b.ID)
	must(n.t, err)
	n.gc()
	return d
}

func (n *node) backups() []Backup {
	n.t.Helper()
	list, err := n.Backups(n.ctx, "", "")
	must(n.t, err)
	return list
}

func (n *node) verify(b Backup, quick bool) error {
	_, err := n.VerifyBackup(n.ctx, VerifySpec{ID: b.ID, Quick: quick}, nil)
	return err
}

func TestBackUpAndRestoreElsewhere(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	n := s.joined()
	cold, old := n.store("cold", 1, mib), noise(2, 5*mib)
	n.write("hot", old)
	first := n.backUp()
	_, err := n.pool.CreateSnapshots([]string{"hot@s"})
	must(t, err)
	hot := append(noise(3, 64<<10), old[64<<10:]...)
	n.write("hot", hot[:64<<10])
	second := n.backUp()
	if first.SentBytes != 5*mib || second.SentBytes != 64<<10 || time.Since(n.Status().LastBackup) > time.Minute {
		t.Errorf("sent %d and %d bytes, last at %v", first.SentBytes, second.SentBytes, n.Status().LastBackup)
	}
	n.stop()

	fresh := s.joined()
	if list := fresh.backups(); len(list) != 2 || list[1].ID != second.ID || list[1].State != backupComplete || list[1].Own || len(list[1].Volumes) != 2 {
		t.Fatalf("%+v", list)
	}
	must(t, errors.Join(fresh.verify(second, true), fresh.verify(second, false)))
	if got := fresh.restore(RestoreSpec{Account: "a"}); !slices.Equal(got.Volumes, []string{"cold", "hot"}) {
		t.Fatal(got)
	}
	fresh.restore(RestoreSpec{ID: first.ID, Volumes: map[string]string{"hot": "older"}})
	fresh.restart()
	for name, data := range map[string][]byte{"cold": cold, "hot": hot, "hot@s": old, "older": old} {
		fresh.want(name, data)
	}
	_, err = fresh.DeleteBackup(fresh.ctx, first.ID)
	wantError(t, err, "slabd cloud clear a "+n.id)
}

func TestDeletedBackupLeavesNothing(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	n := s.joined()
	n.store("v", 1, mib)
	b := n.backUp()
	n.drop("v")
	must(t, n.verify(b, false))

	must(t, n.SetAccount(n.ctx, "a", Changes{Retention: new(time.Hour)}))
	if d := n.deleteBackup(b); d.Done || time.Until(d.After) < 59*time.Minute || n.backups()[0].State != backupDeleting || s.files("objects") == nil {
		t.Fatalf("%+v", d)
	}
	_, err := n.Restore(n.ctx, RestoreSpec{ID: b.ID}, nil)
	wantError(t, err, "being deleted")
	_, err = n.RemoveAccount(n.ctx, "a", false, nil)
	wantError(t, err, "--retention 0")

	must(t, n.SetAccount(n.ctx, "a", Changes{Retention: new(time.Duration(0))}))
	n.gc()
	s.wantNone("backups")
	s.wantNone("objects")
}

func TestBadRestoresChangeNothing(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	n, fresh := s.joined(), s.joined()
	refused := func(spec RestoreSpec, want string) {
		t.Helper()
		volumes := len(fresh.pool.Volumes())
		_, err := fresh.Restore(fresh.ctx, spec, nil)
		if wantError(t, err, want); len(fresh.pool.Volumes()) != volumes {
			t.Fatal("a volume was added")
		}
		fresh.gc()
		s.wantNone("pin")
	}
	refused(RestoreSpec{}, "there is no backup in file://")
	data := n.store("v", 1, mib)
	b := n.backUp()
	refused(RestoreSpec{ID: "../x"}, "there is no backup")
	refused(RestoreSpec{Account: "b"}, `no account "b"`)
	refused(RestoreSpec{KeyFile: s.key + ".absent"}, "cannot be read")
	must(t, os.WriteFile(s.key+".wrong", []byte(strings.Repeat("1", 64)), 0o600))
	refused(RestoreSpec{KeyFile: s.key + ".wrong"}, "the key is wrong")
	refused(RestoreSpec{Volumes: map[string]string{"absent": "x"}}, "absent")

	for _, c := range []struct {
		file   string
		damage func([]byte) []byte
		want   string
	}{
		{"manifest", removed, "no manifest"},
		{"manifest", flipped, "manifest: it has been altered"},
		{"manifest", func(b []byte) []byte { b[8]++; return b }, "newer format"},
		{"catalog", removed, "missing"},
		{"catalog", halved, "catalog's 1: it has been altered"},
		{n.id + "/key", flipped, "altered"},
		{n.id + "/key", removed, "the key of pool"},
		{"objects", removed, "missing"},
		{"objects", halved, "wrong length"},
	} {
		undo := alter(t, s.files(c.file)[0], c.damage)
		refused(RestoreSpec{}, c.want)
		wantError(t, fresh.verify(b, true), c.want)
		undo()
	}
	undo := alter(t, s.files("objects")[0], flipped)
	wantError(t, fresh.verify(b, false), "1 of its 1 objects are lost")
	undo()

	fresh.write("v", data[:4096])
	refused(RestoreSpec{}, `"v"`)
	alter(t, s.files("objects")[0], removed)
	fresh.restore(RestoreSpec{Volumes: map[string]string{"v": "w"}, Partial: true})
	if err := fresh.read("w", 0, data); !errors.Is(err, layout.ErrObjectLost) {
		t.Error(err)
	}
}

func TestNewKeyIsNotMadeOverBackups(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.joined().backUp()
	n, spec := newNode(t), AccountSpec{Name: "a", Changes: Changes{URL: s.changes().URL}}
	_, err := n.AddAccount(n.ctx, spec)
	wantError(t, err, "is missing, and a new key would not open the backups")
	spec.Beside = true
	_, err = n.AddAccount(n.ctx, spec)
	must(t, err)
	if got := n.backups(); got[0].State != backupUnreadable {
		t.Fatalf("%+v", got)
	}
	n.restore(RestoreSpec{KeyFile: s.key})
}

// The power goes at the first, the second, and so on to the last write of a backup.
func TestInterruptedBackup(t *testing.T) {
	for step, more := 1, true; more; step++ {
		server, n := onS3(t)
		old := noise(1, 64<<10)
		n.write("v", old)
		whole := n.backUp()
		data := noise(2, 64<<10)
		n.write("v", data)
		images, puts := make(chan *simdev.Device, 1), 0
		server.SetFaults(s3test.Faults{Choose: func(op s3test.Op, _ string) s3test.Fault {
			if op == s3test.Get && puts == step {
				images <- n.device.Durable()
				puts++
			} else if op == s3test.Put {
				puts++
			}
			if puts > step {
				return s3test.AccessDenied
			}
			return s3test.None
		}})
		_, err := n.CreateBackup(n.ctx, BackupSpec{}, nil)
		if more = err != nil; !more {
			if step < 4 {
				t.Fatal("a backup of only ", step-1, " writes")
			}
			break
		}
		n.stop()
		server.SetFaults(s3test.Faults{})

		n = nodeOn(t, <-images)
		n.drop("v")
		list := n.backups()
		if list[0].ID != whole.ID || len(list) != n.account().Backups {
			t.Fatalf("step %d: %+v", step, list)
		}
		for i, b := range list {
			n.restore(RestoreSpec{ID: b.ID})
			n.want("v", [][]byte{old, data}[i])
			n.drop("v")
			n.deleteBackup(b)
		}
		if keys, _ := server.Keys(""); len(keys) != 2 {
			t.Fatalf("step %d leaves more than the key and the token: %q", step, keys)
		}
		n.stop()
	}
}

func TestScheduleKeepsTheNewest(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	n := s.joined()
	n.write("v", noise(1, 4096))
	byHand := n.backUp()
	wantError(t, n.SetSchedule(BackupSpec{}, time.Hour, 0), "must keep")
	wantError(t, n.SetSchedule(BackupSpec{Volumes: []string{"absent"}}, time.Hour, 1), "absent")
	must(t, n.SetSchedule(BackupSpec{}, time.Second, 2))
	n.restart()
	for range 3 {
		n.runSchedule(n.ctx, n.Status().Schedule)
	}
	list := n.backups()
	if len(list) != 3 || list[0].ID != byHand.ID || !list[1].Scheduled {
		t.Fatalf("%+v", list)
	}

	must(t, os.Rename(s.dir, s.dir+".away"))
	if n.runSchedule(n.ctx, n.Status().Schedule); !strings.Contains(n.warnings(), "scheduled backup failed") {
		t.Error(n.warnings())
	}
	must(t, os.Rename(s.dir+".away", s.dir))
	n.run()
	eventually(t, "the oldest has gone", func() bool { return n.accounts()[0].record().backup(list[1].ID) == nil && n.warnings() == "[]" })
}
