package iscsi

import (
	"testing"
	"time"

	"github.com/slabd/slabd/internal/iscsitest"
	"github.com/slabd/slabd/internal/iscsiwire"
	"github.com/slabd/slabd/server/internal/disk"
	"github.com/slabd/slabd/server/internal/disktest"
)

func TestAbortingWaitsForARunningCommand(t *testing.T) {
	for _, function := range []iscsiwire.Function{iscsiwire.AbortTask, iscsiwire.AbortTaskSet, iscsiwire.ClearTaskSet, iscsiwire.LogicalUnitReset} {
		f := start(t)
		c := f.attach(eager)
		entered, release := f.volume.Hold(t, "write", 0)
		w := c.Start(write(0, noise(1, 512)))
		<-entered
		c.StartManaging(function, w)
		c.Ping("before the response")
		release()
		p := c.Receive(iscsiwire.TaskResponse)
		equal(t, p.Result(), iscsiwire.Complete)
		f.holds(0, w.Out)
		c.Ping("and none for the write")
		equal(t, c.MaxCmdSN-c.CmdSN+1, window)
	}
}

func TestAResetDoesNotWaitForItsOwnSessionsLimitedWrite(t *testing.T) {
	f := start(t)
	c, entered := f.attach(eager), f.volume.Limit()
	w := c.Start(write(0, noise(1, 512)))
	<-entered
	equal(t, c.Manage(iscsiwire.LogicalUnitReset, w), iscsiwire.Complete)
	f.holds(0, make([]byte, 512))
	equal(t, f.volume.Interrupted(), false)
}

func TestAnAbortedWriteTakesNoMoreData(t *testing.T) {
	f := start(t)
	c := f.attach("ImmediateData=No")
	w := c.Start(write(0, noise(1, 512)))
	r2t := c.Receive(iscsiwire.R2T)
	equal(t, c.Manage(iscsiwire.AbortTask, w), iscsiwire.Complete)
	c.Send(w.DataOut(iscsiwire.Final, r2t.Get(iscsiwire.TransferTag), 0, 0), w.Out)
	equal(t, c.Manage(iscsiwire.AbortTask, w), iscsiwire.NoSuchTask)
	f.holds(0, make([]byte, 512))

	unsent := read(0, 1)
	c.Prepare(unsent)
	equal(t, c.Manage(iscsiwire.AbortTask, unsent), iscsiwire.Complete)
	c.Expect(good, read(0, 1))
	equal(t, c.MaxCmdSN-c.CmdSN+1, window)
}

func TestResetsReachOtherSessionsWithoutWaitingForThem(t *testing.T) {
	for function, attention := range map[iscsiwire.Function]int{
		iscsiwire.ClearTaskSet: good, iscsiwire.LogicalUnitReset: 0x06_29_03, iscsiwire.TargetWarmReset: 0x06_29_02,
	} {
		f := start(t)
		c, other := f.attach(eager), f.attach("ImmediateData=No")
		w := other.Start(write(0, noise(1, 512)))
		r2t := other.Receive(iscsiwire.R2T)
		equal(t, c.Manage(function, nil), iscsiwire.Complete)
		other.Send(w.DataOut(iscsiwire.Final, r2t.Get(iscsiwire.TransferTag), 0, 0), w.Out)
		other.Await(iscsitest.Aborted, w)
		other.Expect(attention, &iscsitest.Command{})
		f.holds(0, make([]byte, 512))
	}
}

func TestTheRemainingFunctions(t *testing.T) {
	f := start(t, func(f *fixture) { f.gate.Volumes["b"] = disktest.NewVolume(mib) })
	c, other := f.attach(""), f.attach("")
	bystander := iscsitest.Attach(t, f.address, iscsitest.Login{Target: DefaultPrefix + ":b"})
	equal(t, c.Manage(iscsiwire.ClearACA, nil), iscsiwire.Complete)
	equal(t, c.Manage(iscsiwire.TaskReassign, nil), iscsiwire.CannotReassign)
	equal(t, c.Manage(99, nil), iscsiwire.FunctionUnsupported)
	equal(t, c.Manage(iscsiwire.LogicalUnitReset, &iscsitest.Command{LUN: 1 << 48}), iscsiwire.NoSuchLUN)
	equal(t, c.Manage(iscsiwire.TargetColdReset, nil), iscsiwire.Complete)
	c.AwaitEnd()
	other.AwaitEnd()
	bystander.Expect(good, read(0, 1))
}

func TestEventsOfTheVolume(t *testing.T) {
	f := start(t)
	c := f.attach("")
	f.gate.Tell(disk.Removed)
	c.Expect(0x06_3f_0e, read(0, 1))
	c.Expect(0x05_25_00, read(0, 1))
	c = f.attach("")
	f.gate.Tell(disk.Revoked)
	c.AwaitEnd()
	disktest.Eventually(t, "the volume is closed", func() bool { return f.gate.Attached() == 0 })
}

func TestCloseAnswersWhatIsRunning(t *testing.T) {
	f := start(t)
	c, silent := f.attach(eager), f.dial()
	entered, release := f.volume.Hold(t, "write", 0)
	w := c.Start(write(0, noise(1, 512)))
	<-entered
	time.AfterFunc(50*time.Millisecond, release)
	must(t, f.Close())
	c.Await(good, w)
	c.AwaitEnd()
	silent.AwaitEnd()
	equal(t, f.log(), "")
}
