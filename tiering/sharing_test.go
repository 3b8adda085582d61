package tiering

import (
	"context"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/slabd/slabd/internal/s3test"
	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/tiering/internal/store"
)

// lent has a pool with a backup, and one that has restored it.
func lent(t *testing.T) (s site, owner, borrower *node, b Backup, data []byte) {
	t.Parallel()
	s = newSite(t)
	owner, borrower = s.joined(), s.joined()
	data = owner.store("v", 1, mib)
	b = owner.backUp()
	borrower.restore(RestoreSpec{})
	return s, owner, borrower, b, data
}

func (n *node) clearPool(other *node) Deletion {
	n.t.Helper()
	d, err := n.ClearPool(n.ctx, "a", other.id, "")
	must(n.t, err)
	return d
}

// ageClearings has them begin so much earlier.
func (n *node) ageClearings(by time.Duration) {
	must(n.t, n.accounts()[0].update(func(r *record) {
		for i := range r.Clearings {
			r.Clearings[i].Since -= int64(by / time.Second)
		}
	}))
}

func TestDrillLeavesTheOwnerWhole(t *testing.T) {
	s, owner, borrower, b, data := lent(t)
	borrower.store("v", 2, mib-4096)
	borrower.gc()
	borrower.drop("v")
	s.wantNone("pin")
	s.wantNone(borrower.id + "/objects")
	must(t, owner.verify(b, false))
	owner.want("v", data)
}

func TestPinOutlastsDeletionAndRotation(t *testing.T) {
	s, owner, borrower, b, data := lent(t)
	for i, n := range []*node{owner, borrower} {
		_, err := n.RotateKey(n.ctx, s.key+strings.Repeat("+", i+1))
		must(t, err)
	}
	must(t, os.Remove(s.key))
	owner.drop("v")
	if d := owner.deleteBackup(b); d.Done || !slices.Equal(d.PinnedBy, []string{borrower.id}) {
		t.Fatalf("%+v", d)
	}
	borrower.restart()
	must(t, borrower.pool.MoveVolume(borrower.ctx, "v", layout.SSD, nil))
	borrower.gc()
	owner.gc()
	s.wantNone("backups")
	s.wantNone("objects")
	borrower.want("v", data)
}

func TestRestoreIntoTheSamePool(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	n := s.joined()
	data := n.store("v", 1, mib)
	b := n.backUp()
	n.restore(RestoreSpec{Volumes: map[string]string{"v": "w"}})
	n.drop("v")
	n.deleteBackup(b)
	n.want("w", data)
	n.drop("w")
	n.gc()
	s.wantNone("backups")
	s.wantNone("objects")
}

func TestChainOfRestoresOutlivesItsPools(t *testing.T) {
	s, first, second, _, data := lent(t)
	first.store("unsaved", 2, mib)
	first.stop()
	more := second.store("more", 3, mib)
	_, err := second.RotateKey(second.ctx, s.key+".second")
	must(t, err)
	if b := second.backUp(); b.SentBytes != 0 {
		t.Errorf("sent %d bytes that the bucket had", b.SentBytes)
	}
	second.stop()

	// The third has never seen the first's master key.
	must(t, os.Rename(s.key+".second", s.key))
	third := s.joined()
	third.restore(RestoreSpec{})
	for _, dead := range []*node{second, first} {
		third.clearPool(dead)
		third.ageClearings(clearingGrace + time.Second)
		if d := third.clearPool(dead); !slices.Equal(d.PinnedBy, []string{third.id}) {
			t.Fatal(d)
		}
	}
	if got := s.files("objects"); len(got) != 2 {
		t.Errorf("kept %q", got)
	}
	third.restart()
	third.want("v", data)
	third.want("more", more)
	third.drop("v")
	third.drop("more")
	if pools, err := third.Pools(third.ctx, "a"); len(pools) != 1 || !pools[0].Own || len(s.files("")) != 2 {
		t.Error(pools, err, s.files(""))
	}
}

func TestLivingPoolIsNotCleared(t *testing.T) {
	s, owner, borrower, b, data := lent(t)
	borrower.drop("v")
	_, err := borrower.ClearPool(borrower.ctx, "a", "../elsewhere", "")
	wantError(t, err, "no pool")
	for _, hasKey := range []bool{true, false} {
		if d := borrower.clearPool(owner); d.Done {
			t.Fatal("a retention time of 0 gave the owner no chance")
		}
		borrower.gc()
		putKeyBack := func() {}
		if !hasKey {
			putKeyBack = alter(t, s.key, removed)
			owner.restart()
		}
		owner.accounts()[0].watch(owner.ctx)
		putKeyBack()
		borrower.ageClearings(clearingGrace + time.Second)
		wantError(t, borrower.Collect(borrower.ctx), "still in use")
		borrower.gc()
		owner.gc()
		must(t, owner.verify(b, false))
		owner.want("v", data)
	}
}

func TestClearingWaitsForTheGraceAndThenTheRetentionTime(t *testing.T) {
	s, owner, borrower, _, _ := lent(t)
	borrower.drop("v")
	owner.stop()
	must(t, borrower.SetAccount(borrower.ctx, "a", Changes{Retention: new(time.Hour)}))
	begun := time.Now().Truncate(time.Second)
	if d := borrower.clearPool(owner); d.After.Before(begun.Add(clearingGrace + time.Hour)) {
		t.Errorf("it would end at %v", d.After)
	}
	borrower.ageClearings(time.Hour + time.Minute)
	if borrower.gc(); s.files(owner.id+"/objects") == nil {
		t.Fatal("it waited only for the retention time")
	}
	borrower.ageClearings(clearingGrace)
	if d := borrower.clearPool(owner); !d.Done {
		t.Error(d)
	}
	s.wantNone(owner.id)
}

func TestRolledBackPoolHonoursLaterBackups(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	n := s.joined()
	n.store("early", 1, mib)
	image := n.device.Durable()
	n.store("late", 2, mib)
	b := n.backUp()
	n.store("unsaved", 3, mib)
	n.stop()

	n = nodeOn(t, image)
	n.drop("early")
	must(t, n.verify(b, false))
	if got := s.files("objects"); len(got) != 2 {
		t.Errorf("kept %q", got)
	}
	n.deleteBackup(b)
	s.wantNone("objects")
}

func TestRemovedAccountKeepsItsBackups(t *testing.T) {
	s, owner, n, first, data := lent(t)
	more := n.store("more", 2, mib)
	b := n.backUp()
	n.store("unsaved", 3, mib)
	if warnings, err := n.RemoveAccount(n.ctx, "a", false, nil); err != nil || len(warnings) != 1 || len(s.files("objects")) != 2 {
		t.Fatal(warnings, err, s.files("objects"))
	}
	owner.drop("v")
	owner.deleteBackup(first)
	n.want("v", data)

	n.add("a", s.changes())
	n.gc()
	owner.gc()
	n.restore(RestoreSpec{ID: b.ID, Volumes: map[string]string{"v": "v2", "more": "more2"}})
	n.want("v2", data)
	n.want("more2", more)
}

// The whole of a deletion runs between any two requests of a restore.
func TestDeletionDuringARestore(t *testing.T) {
	server, owner := onS3(t)
	n := newNode(t)
	n.add("a", Changes{URL: new("s3://test/prefix"), KeyFile: new(owner.account().KeyFile), Retention: new(time.Duration(0))})
	outcomes := map[bool]int{}
	for step := int64(1); ; step++ {
		data := owner.store("v", byte(step), 4096)
		b := owner.backUp()
		owner.drop("v")
		deleted := false
		tuning := n.accounts()[0].home.Store.Tuning()
		inner, calls := tuning.Store, int64(0)
		tuning.Store = interrupted{inner, func() {
			if calls++; calls == step {
				owner.deleteBackup(b)
				deleted = true
			}
		}}
		n.accounts()[0].home.Store.Tune(tuning)
		_, err := n.Restore(n.ctx, RestoreSpec{ID: b.ID, Partial: true}, nil)
		tuning.Store = inner
		n.accounts()[0].home.Store.Tune(tuning)
		if outcomes[err == nil]++; err == nil {
			n.want("v", data)
			n.drop("v")
		}
		if !deleted {
			break
		}
		n.gc()
		owner.gc()
		if keys, _ := server.Keys(""); len(keys) != 4 {
			t.Fatalf("step %d leaves %q", step, keys)
		}
	}
	if outcomes[true] < 2 || outcomes[false] < 2 {
		t.Error(outcomes)
	}
}

// interrupted calls a function before each read, write and listing.
type interrupted struct {
	store.Store
	before func()
}

func (s interrupted) Get(ctx context.Context, key string, span store.Span) ([]byte, error) {
	s.before()
	return s.Store.Get(ctx, key, span)
}

func (s interrupted) Put(ctx context.Context, key string, value []byte) (bool, error) {
	s.before()
	return s.Store.Put(ctx, key, value)
}

func (s interrupted) List(ctx context.Context, folder, cursor string) (store.Page, error) {
	s.before()
	return s.Store.List(ctx, folder, cursor)
}

func TestUnfinishedClearingLeavesNoMark(t *testing.T) {
	server, owner := onS3(t)
	owner.write("v", noise(1, 4096))
	b, other := owner.backUp(), newNode(t)
	other.add("a", Changes{URL: new("s3://test/prefix"), KeyFile: new(owner.account().KeyFile)})

	server.SetFaults(s3test.Faults{Choose: func(op s3test.Op, _ string) s3test.Fault {
		return map[s3test.Op]s3test.Fault{s3test.Delete: s3test.AccessDenied}[op]
	}})
	_, err := other.ClearPool(other.ctx, "a", owner.id, "")
	wantError(t, err, "may not delete")
	wantError(t, owner.verify(b, true), "being deleted")
	server.SetFaults(s3test.Faults{})
	other.restart()
	other.gc()
	must(t, owner.verify(b, true))

	_, err = other.ClearPool(other.ctx, "a", owner.id, "")
	must(t, err)
	_, err = other.RemoveAccount(other.ctx, "a", false, nil)
	must(t, err)
	must(t, owner.verify(b, true))
}
