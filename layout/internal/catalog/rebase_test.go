package catalog

import (
	"errors"
	"slices"
	"syscall"
	"testing"
)

func TestRebaseWhileCommitsGoOn(t *testing.T) {
	r := newRig(t, 1)
	r.commit(20)
	before, meanwhile := r.SpaceBytes(), 0
	r.beforeWrite = func(ofBase bool) error {
		if ofBase {
			r.commit(1)
			meanwhile++
		}
		return nil
	}
	must(t, r.Rebase(t.Context()))
	must(t, r.Commit(nil, r.config.Pool.Commit))
	if meanwhile < 2 || len(r.manifest.streams) != 1+meanwhile || r.SpaceBytes() >= before {
		t.Errorf("%d streams after %d commits, in %d bytes, from %d", len(r.manifest.streams), meanwhile, r.SpaceBytes(), before)
	}
	r.checkNoLeak()
	r.restart()
	r.check(0)
	r.checkStreams()
}

func TestFailedRebaseLeavesNothingBehind(t *testing.T) {
	r := newRig(t, 1)
	r.commit(10)
	results := []error{nil, syscall.ENOSPC}
	r.beforeWrite = func(bool) (err error) {
		err, results = results[0], results[1:]
		return err
	}
	if err := r.Rebase(t.Context()); !errors.Is(err, syscall.ENOSPC) || !r.RebaseDue() {
		t.Fatalf("got %v", err)
	}
	r.checkNoLeak()
}

func TestRebaseDoesNotCopyADamagedIndex(t *testing.T) {
	r := newRig(t, 1)
	r.commit(10)
	r.list.entries = slices.Delete(r.list.entries, 1, 2)
	must(t, r.Rebase(t.Context()))
	must(t, r.Commit(nil, r.config.Pool.Commit))
	if r.checkNoLeak(); r.RebaseDue() {
		t.Error("a rebase is still due")
	}
	r.checkStreams()
}
