package catalog

import (
	"errors"
	"syscall"
	"testing"
)

func TestCommitsSurviveRestartsAndALostIndex(t *testing.T) {
	r := newRig(t, 1)
	for range 5 {
		r.commit(3)
		r.checkNoLeak()
		r.restart()
		r.check(0)
		r.checkStreams()
	}
}

func TestCommitThatFindsNoRoomMayBeRepeated(t *testing.T) {
	r := newRig(t, 1)
	r.commit(2)
	changes, next := r.change()
	for room := 0; ; room++ {
		left := room
		r.beforeWrite = func(bool) error {
			if left--; left < 0 {
				return syscall.ENOSPC
			}
			return nil
		}
		err := r.Commit(changes, r.config.Pool.Commit)
		if r.checkNoLeak(); !errors.Is(err, syscall.ENOSPC) {
			must(t, err)
			break
		}
		r.check(1)
	}
	r.model = next
	r.check(1)
}

func TestCutAtEachStepOfACommitAndOfCatchingUp(t *testing.T) {
	for first, committed := 1, false; !committed; first++ {
		for second, caughtUp := 1, false; !caughtUp; second++ {
			r := newRig(t, uint64(first*100+second))
			r.commit(2)
			changes, next := r.change()
			before, published := r.manifest.point(), false
			r.machine.CutAfter(first)
			committed = r.Commit(changes, func(reference []byte) error {
				err := r.config.Pool.Commit(reference)
				published = err == nil
				return err
			}) == nil
			if r.open(); published || r.manifest.point() != before {
				r.model = next
			}
			r.machine.CutAfter(second)
			caughtUp = r.UseIndex(r.list, nil) == nil
			r.restart()
			r.check(0)
		}
	}
}
