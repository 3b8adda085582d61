package iscsi

import (
	"bytes"
	"net/netip"
	"testing"
	"time"

	"github.com/slabd/slabd/internal/iscsitest"
	"github.com/slabd/slabd/internal/iscsiwire"
	"github.com/slabd/slabd/server/internal/disk"
)

func TestDigestsCoverPadding(t *testing.T) {
	c := start(t).attach(digests)
	c.Ping("five.")
	equal(t, len(c.Expect(good, &iscsitest.Command{CDB: x("1200 00 0025"), In: 37})), 37)
	c.Expect(0x05_20_00, &iscsitest.Command{CDB: x("ff")})
}

func TestAWriteWithABadDigestIsNeverStored(t *testing.T) {
	eachPath(t, func(t *testing.T, f *fixture) {
		c := f.attach(eager + " " + digests)
		spoiled := func(h iscsiwire.Header, data []byte) {
			pdu := c.Framing.Append(nil, &h, data)
			pdu[100]++
			c.SendBytes(pdu)
			rejected(t, c, iscsiwire.DataDigestError)
		}
		w := write(0, noise(1, 1024))
		c.Prepare(w)
		c.Send(w.Header, w.Out[:512])
		r2t := c.Receive(iscsiwire.R2T)
		spoiled(w.DataOut(iscsiwire.Final, r2t.Get(iscsiwire.TransferTag), 0, 512), w.Out[512:])
		c.Await(0x0b_47_05, w)

		c.Prepare(w)
		spoiled(w.Header, w.Out)
		f.holds(0, make([]byte, 1024))
		c.Send(w.Header, w.Out)
		c.Await(good, w)

		c.Prepare(w)
		spoiled(w.Header, w.Out)
		c.Start(write(2, w.Out))
		c.AwaitEnd()
		f.holds(2, make([]byte, 1024))
	})
}

func TestWrongDataOutFailsItsCommand(t *testing.T) {
	f := start(t)
	c := f.attach("ImmediateData=No")
	for _, bad := range []struct{ tagShift, dataSN, offset, length, want int }{
		{0, 1, 0, 1024, 0x0b_47_05}, {0, 0, 512, 512, 0x0b_4b_00}, {0, 0, 0, 512, 0x0b_0c_0d}, {0, 0, 0, 2048, 0x0b_0c_0d}, {1, 0, 0, 1024, 0x0b_0c_0c},
	} {
		w := c.Start(write(0, noise(1, 1024)))
		r2t := c.Receive(iscsiwire.R2T)
		c.Send(w.DataOut(iscsiwire.Final, r2t.Get(iscsiwire.TransferTag)+uint32(bad.tagShift), bad.dataSN, bad.offset), noise(1, bad.length))
		c.Await(bad.want, w)
	}
	w := write(0, noise(1, 512))
	c.Prepare(w)
	c.Send(w.Header, w.Out)
	c.Await(0x0b_0c_0c, w)
	f.holds(0, make([]byte, 2048))
}

func TestBadPDUsAreRejectedAndDisturbNobody(t *testing.T) {
	f := start(t)
	c, other := f.attach(digests), f.attach("")
	for op, reason := range map[iscsiwire.Opcode]iscsiwire.Result{
		0x1c: iscsiwire.CommandUnsupported, iscsiwire.R2T: iscsiwire.CommandUnsupported,
		iscsiwire.SNACK: iscsiwire.SNACKRejected, iscsiwire.LoginRequest: iscsiwire.ProtocolError, iscsiwire.TextRequest: iscsiwire.ProtocolError,
	} {
		c.Send(c.Request(op|iscsiwire.Immediate, iscsiwire.Final), []byte("junk"))
		rejected(t, c, reason)
	}
	c.Expect(0x05_25_00, &iscsitest.Command{LUN: 1 << 48})

	entered, release := f.volume.Hold(t, "read", 0)
	r := read(0, 1)
	c.Prepare(r)
	c.CmdSN--
	r.Header[0] |= byte(iscsiwire.Immediate)
	for tag := range uint32(maxImmediate) {
		r.Header.Set(iscsiwire.TaskTag, 1000+tag)
		c.Send(r.Header, nil)
		<-entered
	}
	c.Send(r.Header, nil)
	rejected(t, c, iscsiwire.TaskInProgress)
	r.Header.Set(iscsiwire.TaskTag, 999)
	c.Send(r.Header, nil)
	rejected(t, c, iscsiwire.TooManyImmediate)
	release()

	c = f.attach("")
	c.SendBytes(c.Framing.AppendHead(nil, new(c.Request(iscsiwire.NOPOut, iscsiwire.Final)), 1<<24-1))
	rejected(t, c, iscsiwire.ProtocolError)
	c.AwaitEnd()

	c = f.attach(digests)
	c.SendBytes(noise(1, 2000))
	c.AwaitEnd()

	c = f.dial()
	c.Start(read(0, 1))
	c.AwaitEnd()

	c = f.dial()
	c.Negotiate(0, "InitiatorName=iqn.x TargetName="+target)
	c.Start(read(0, 1))
	p := c.Receive(iscsiwire.LoginResponse)
	equal(t, p.LoginStatus(), iscsiwire.InvalidDuringLogin)
	other.Expect(good, read(1, 1))
}

func TestALoginMustEnd(t *testing.T) {
	c := start(t).dial()
	status := c.Negotiate(0, "InitiatorName=iqn.x SessionType=Discovery")
	for range maxLoginPDUs {
		equal(t, status, iscsiwire.LoginSucceeded)
		status = c.Negotiate(0, "")
	}
	equal(t, status, iscsiwire.InitiatorError)

	f := start(t, func(f *fixture) { f.limits.login = 20 * time.Millisecond })
	f.dial().AwaitEnd()
	f.awaitLog("the login took more than")
}

func TestAFloodOfConnectionsLocksNobodyOut(t *testing.T) {
	f := start(t, func(f *fixture) { f.limits.guests, f.limits.sessions = 4, 2 })
	c, oldest := f.attach(""), f.dial()
	for range 40 {
		f.dial()
	}
	oldest.AwaitEnd()
	f.attach("").Ping("")
	equal(t, f.dial().LogIn(iscsitest.Login{Target: target, ISID: 99}), iscsiwire.TargetOutOfResources)
	c.Ping("")
	// A session can be reinstated even so.
	iscsitest.Attach(t, f.address, iscsitest.Login{Target: target, ISID: 1})
}

func TestTheSessionLimitIsTheManuals(t *testing.T) {
	f := start(t)
	for range 256 {
		f.attach("")
	}
	equal(t, f.dial().LogIn(iscsitest.Login{Target: target, Initiator: "iqn.2026-12.test:more"}), iscsiwire.TargetOutOfResources)
	f.awaitLog(`cause="the limit of 256 sessions is reached"`)
}

func TestAFloodEndsItsOwnLoginsFirst(t *testing.T) {
	var guests []*client
	for _, host := range []byte{1, 2, 3, 2} {
		guests = append(guests, &client{identity: disk.Client{Addr: netip.AddrFrom4([4]byte{127, 0, 0, host})}})
	}
	equal(t, leastMissed(guests), guests[1])
}

func TestStalledInitiatorsHoldUpNoOther(t *testing.T) {
	f := start(t, func(f *fixture) { f.limits.poolTasks = 32 })
	for i := range 8 {
		stalled := f.attach(eager)
		for range 24 {
			if i%2 == 0 {
				stalled.Start(read(0, 4*mib/512))
			} else {
				stalled.Start(write(0, make([]byte, mib)))
			}
		}
	}
	c, data := f.attach(eager), noise(1, 2*mib)
	c.Expect(good, write(4*mib/512, data))
	equal(t, bytes.Equal(c.Expect(good, read(4*mib/512, len(data)/512)), data), true)
}

func TestTheWatchdog(t *testing.T) {
	f := start(t, func(f *fixture) { f.limits.stall = 200 * time.Millisecond })
	f.attach("ImmediateData=No").Start(write(0, noise(1, 512)))
	deaf := f.attach(eager)
	for range 16 {
		deaf.Start(read(0, 8*mib/512))
	}
	c := f.attach("")
	for range 2 {
		ping := c.Receive(iscsiwire.NOPIn)
		h := c.Request(iscsiwire.NOPOut|iscsiwire.Immediate, iscsiwire.Final)
		h.Set(iscsiwire.TaskTag, iscsiwire.NoTag)
		h.Set(iscsiwire.TransferTag, ping.Get(iscsiwire.TransferTag))
		c.Send(h, nil)
	}
	c.Receive(iscsiwire.NOPIn)
	c.AwaitEnd()
	for _, reason := range []string{"none of the data", "took no replies", "was silent"} {
		f.awaitLog(reason)
	}
}
