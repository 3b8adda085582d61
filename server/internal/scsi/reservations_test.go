package scsi

import (
	"errors"
	"fmt"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/slabd/slabd/internal/iscsitest"
	"github.com/slabd/slabd/server/internal/disk"
)

func (h host) out(want, action int, k kind, key, actionKey int) {
	h.t.Helper()
	h.do(want, iscsitest.ReserveOut(action, int(k), key, actionKey, 0))
}

func (h host) in(action int) []byte {
	h.t.Helper()
	return h.expect(good, x("5e %02x 0000000000 ffff", action), nil)
}

// may checks what a host can do: "rw", "r" or "".
func (h host) may(access string) {
	h.t.Helper()
	outcomes := map[bool]int{true: good, false: conflict}
	h.do(outcomes[access != ""], iscsitest.Read(0, 1))
	h.do(outcomes[access == "rw"], iscsitest.Write(0, make([]byte, 512)))
}

func (r *rig) fence() disk.Volume {
	f := r.units.Fence(r.volume)
	r.t.Cleanup(func() {
		if err := f.Close(); err != nil {
			r.t.Error(err)
		}
	})
	return f
}

func fenceMay(t *testing.T, f disk.Volume, access string) {
	t.Helper()
	p := make([]byte, 512)
	_, readErr := f.ReadAt(p, 0)
	_, writeErr := f.WriteAt(p, 0)
	for i, err := range []error{
		readErr, f.Prefetch(0, 512), f.BlockStatus(0, 512, func(int64, bool, bool) bool { return true }),
		writeErr, f.Trim(0, 512), f.Zero(0, 512), f.Update(0, 512, func([]byte) bool { return true }), f.CopyFrom(f, 0, 512, 512),
	} {
		if allowed := access == "rw" || access == "r" && i < 3; allowed && err != nil || !allowed && !errors.Is(err, syscall.EPERM) {
			t.Errorf("with access %q, call %d gave %v", access, i, err)
		}
	}
	if f.TryReadAt(p, 0) != (access != "") || f.TryWriteAt(p, 0) != (access == "rw") {
		t.Errorf("with access %q, the quick calls differ", access)
	}
}

func TestEachTypeAdmitsWhomItShould(t *testing.T) {
	for k, access := range map[kind][2]string{1: {"r", "r"}, 3: {"", ""}, 5: {"rw", "r"}, 6: {"rw", ""}, 7: {"rw", "r"}, 8: {"rw", ""}} {
		r := newRig(t)
		holder, registrant, stranger, nbd := r.attach("hold", "a"), r.attach("regi", "a"), r.attach("else", "a"), r.fence()
		holder.out(good, register, 0, 0, 1)
		registrant.out(good, registerIgnoringKey, 0, 9, 2)
		stranger.out(conflict, reserve, k, 0, 0)
		holder.out(conflict, reserve, k, 2, 0)
		holder.out(good, reserve, k, 1, 0)
		holder.may("rw")
		registrant.may(access[0])
		stranger.may(access[1])
		fenceMay(t, nbd, access[1])
		stranger.expect(conflict, x("16"), nil)

		holder.out(0x05_26_04, release, k+1, 1, 0)
		holder.out(good, release, k, 1, 0)
		if k >= 5 {
			registrant.attention(0x06_2a_04)
		}
		registrant.may("rw")
		fenceMay(t, nbd, "rw")
	}
}

func TestReserveEndsWithItsNexusOrAReset(t *testing.T) {
	r := newRig(t)
	first, second, nbd := r.attach("one.", "a"), r.attach("two.", "a"), r.fence()
	first.expect(good, x("16"), nil)
	second.expect(conflict, x("56"), nil)
	second.expect(good, x("17"), nil)
	second.may("")
	fenceMay(t, nbd, "")
	first.out(conflict, register, 0, 0, 1)
	first.leave()
	second.expect(good, x("56"), nil)
	third := r.attach("3rd.", "a")
	third.Reset(WholeUnit)
	second.attention(0x06_29_03)
	fenceMay(t, nbd, "rw")
}

func TestShuttingOutWaitsForWritesUnderWay(t *testing.T) {
	data := noise(1, 512)
	for name, shutOut := range map[string]func(h host) int{
		"preempt": func(h host) int {
			c := iscsitest.ReserveOut(preempt, int(writeExclusive), 2, 1, 0)
			_, outcome := finish(h.start(c.CDB, c.Out), c.Out)
			return outcome
		},
		"reset": func(h host) int { h.Reset(WholeUnit); return good },
		"RESERVE against NBD": func(h host) int {
			_, outcome := finish(h.start(x("16"), nil), nil)
			return outcome
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			loser, winner, nbd := r.attach("lose", "a"), r.attach("win.", "a"), r.fence()
			write := func() { finish(loser.start(iscsitest.Write(0, data).CDB, data), data) }
			if strings.Contains(name, "NBD") {
				write = func() { _, _ = nbd.WriteAt(data, 0) } // the volume shows the result
			} else {
				loser.out(good, register, 0, 0, 1)
				winner.out(good, register, 0, 0, 2)
				loser.out(good, reserve, writeExclusive, 1, 0)
			}
			entered, letGo := r.volume.Hold(t, "write", 0)
			go write()
			<-entered
			time.AfterFunc(50*time.Millisecond, letGo)
			if outcome := shutOut(winner); outcome != good {
				t.Fatalf("got %xh", outcome)
			}
			same(t, r.volume.Bytes(0, 512), data)
		})
	}
}

func TestShuttingOutFailsWritesThatWaitForALimit(t *testing.T) {
	for want, shutOut := range map[int]func(host){
		conflict:          func(h host) { h.expect(good, x("16"), nil) },
		iscsitest.Aborted: func(h host) { h.Reset(WholeUnit) },
	} {
		r, data := newRig(t), noise(1, 512)
		loser, winner, entered, ended := r.attach("lose", "a"), r.attach("win.", "a"), r.volume.Limit(), make(chan int)
		go func() {
			_, outcome := finish(loser.start(iscsitest.Write(0, data).CDB, data), data)
			ended <- outcome
		}()
		<-entered
		shutOut(winner)
		if got := <-ended; got != want || r.volume.Interrupted() {
			t.Errorf("the write ended with %xh, want %xh; still interrupted: %v", got, want, r.volume.Interrupted())
		}
	}

	r, ended := newRig(t), make(chan error)
	nbd, entered := r.fence(), r.volume.Limit()
	go func() { ended <- nbd.Trim(0, 512) }()
	<-entered
	r.attach("win.", "a").expect(good, x("16"), nil)
	if err := <-ended; !errors.Is(err, syscall.EPERM) {
		t.Errorf("over NBD: %v", err)
	}
}

func TestWaitingForASlowWriteHoldsUpNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, data := newRig(t), noise(1, 512)
		writer, other, nbd := r.attach("slow", "a"), r.attach("else", "a"), r.fence()
		_, letGo := r.volume.Hold(t, "write", 0)
		go finish(writer.start(iscsitest.Write(0, data).CDB, data), data)
		go func() { _, _ = nbd.WriteAt(data, 0) }() // it only has to be under way
		synctest.Wait()

		go other.Reset(AllCommands)
		synctest.Wait()
		writer.do(good, iscsitest.Write(1, data))

		go finish(other.start(x("16"), nil), nil) // RESERVE
		for ; ; runtime.Gosched() {
			if _, err := nbd.WriteAt(data, 512); errors.Is(err, syscall.EPERM) {
				break
			}
		}
		letGo()
	})
}

func TestPreemptAndAbort(t *testing.T) {
	r := newRig(t)
	a, b, c := r.attach("aaaa", "a"), r.attach("bbbb", "a"), r.attach("cccc", "a")
	for i, h := range []host{a, b, c} {
		h.out(good, register, 0, 0, i+1)
	}
	a.out(good, reserve, writeExclusiveRegistrantsOnly, 1, 0)
	b.out(conflict, preempt, writeExclusive, 2, 9)
	b.out(0x05_26_00, preempt, writeExclusive, 2, 0)
	read := a.start(iscsitest.Read(0, 1).CDB, nil)
	b.out(good, preemptAndAbort, writeExclusive, 2, 1)
	if _, outcome := finish(read, nil); outcome != iscsitest.Aborted {
		t.Errorf("the preempted host's command ended with %xh", outcome)
	}
	a.attention(0x06_2a_05)
	c.attention(0x06_2a_04)
	same(t, a.in(readKeys), x("00000004 00000010 %016x %016x", 2, 3))
	same(t, a.in(readReservation), x("00000004 00000010 %016x 00000000 0001 0000", 2))
	b.out(good, clearAll, 0, 2, 0)
	c.attention(0x06_2a_03)
	same(t, a.in(readFullStatus), x("00000005 00000000"))
}

func TestRegisteringOthersAndMoving(t *testing.T) {
	r := newRig(t)
	a, b, c := r.attach("aaaa", "a"), r.attach("bbbb", "a"), r.attach("cccc", "a")
	a.expect(good, x("5f00 00 0000 00000020"), append(x("%016x %016x 00000000 08 000000 00000004", 0, 1), "bbbb"...))
	b.out(good, reserve, exclusiveAccess, 1, 0)
	move := append(x("%016x %016x 00 02 0001 00000004", 1, 3), "cccc"...)
	a.expect(conflict, x("5f07 03 0000 0000001c"), move)
	b.expect(good, x("5f07 03 0000 0000001c"), move)
	c.may("rw")
	b.may("")
	const status = "%016x 00000000 %04x 00000000 0001 00000004 %08x"
	same(t, c.in(readFullStatus), x("00000002 00000038"+status+status, 1, 0, 0x61616161, 3, 0x0103, 0x63636363))
}

func TestOnlyAPTPLSurvivesARestart(t *testing.T) {
	for aptpl, access := range []string{"rw", "r"} {
		r := newRig(t)
		h := r.attach("host", "a")
		h.do(good, iscsitest.ReserveOut(register, 0, 0, 1, aptpl))
		h.out(good, reserve, writeExclusive, 1, 0)
		h.leave()
		fenceMay(t, r.fence(), "r")
		r.restart()
		fenceMay(t, r.fence(), access)
		r.attach("else", "a").may(access)
		r.attach("host", "a").may("rw")
	}
}

func TestAChangeThatCannotBeKeptIsNotMade(t *testing.T) {
	r := newRig(t)
	h := r.attach("host", "a")
	r.volume.Fail("note", syscall.EIO)
	h.do(0x03_0c_00, iscsitest.ReserveOut(register, 0, 0, 1, 1))
	same(t, h.in(readKeys), make([]byte, 8))
}

func TestAnUnreadableNoteRefusesWritesUntilCleared(t *testing.T) {
	r := newRig(t)
	if err := r.volume.SetNote(noteKey, []byte{noteVersion + 1}); err != nil {
		t.Fatal(err)
	}
	h := r.attach("host", "a")
	h.may("r")
	h.out(good, register, 0, 0, 1)
	h.out(good, clearAll, 0, 1, 0)
	r.restart()
	fenceMay(t, r.fence(), "rw")
}

func TestRegistrationsAreBounded(t *testing.T) {
	r := newRig(t)
	for i := range 120 {
		r.attach(fmt.Sprintf("%0*d", maxIDBytes, i), "a").do(good, iscsitest.ReserveOut(register, 0, 0, 1, 1))
	}
	r.attach("more", "a").out(0x05_55_04, register, 0, 0, 1)
	if n := len(r.volume.Note(noteKey)) + maxIDBytes; n > 32<<10 {
		t.Errorf("with a holder, the note takes %d bytes", n)
	}
}

func TestAReadOnlyClientCannotDisturbWriters(t *testing.T) {
	r := newRig(t)
	writer := r.attach("host", "a")
	r.volume.Protected = true
	reader := r.attach("read", "a")
	r.volume.Protected = false
	reader.expect(0x07_27_00, x("16"), nil)
	reader.out(0x07_27_00, register, 0, 0, 1)
	reader.expect(0x07_27_00, x("1510 0000 04"), make([]byte, 4))
	reader.Reset(WholeUnit)
	writer.may("rw")
}

func TestUnitIsKeptOnlyForWhatIsNotStored(t *testing.T) {
	for _, c := range []struct{ aptpl, lastKey, kept int }{{0, 2, 1}, {0, 0, 0}, {1, 2, 0}} {
		r := newRig(t)
		h := r.attach("host", "a")
		h.do(good, iscsitest.ReserveOut(register, 0, 0, 1, c.aptpl))
		h.do(good, iscsitest.ReserveOut(register, 0, 1, c.lastKey, c.aptpl))
		if h.leave(); len(r.units.byUUID) != c.kept {
			t.Errorf("%+v left %d units", c, len(r.units.byUUID))
		}
		r.attach("host", "a").out(good, register, 0, c.lastKey, 3)
	}
}

func TestUnitGoesWithItsVolume(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		h := r.attach("host", "a")
		h.out(good, register, 0, 0, 1)
		h.leave()
		answers := make(chan error)
		go r.units.Tidy(t.Context(), func() ([]string, error) {
			if err := <-answers; !errors.Is(err, syscall.EEXIST) {
				return nil, err
			}
			return []string{r.volume.UUID()}, nil
		})
		for _, answer := range []error{syscall.EEXIST, syscall.EIO, nil} {
			answers <- answer
			synctest.Wait()
			if kept := len(r.units.unused()) == 1; kept != (answer != nil) {
				t.Errorf("after %v, kept is %v", answer, kept)
			}
		}
	})
}

func TestClosingAFenceAgainLeavesTheNextUnitAlone(t *testing.T) {
	r := newRig(t)
	old := r.fence()
	err := old.Close()
	r.attach("host", "a").expect(good, x("16"), nil)
	if err = errors.Join(err, old.Close()); err != nil {
		t.Fatal(err)
	}
	fenceMay(t, r.fence(), "")
}
