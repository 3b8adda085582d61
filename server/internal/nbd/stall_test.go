package nbd

import (
	"bytes"
	"testing"
	"time"

	"github.com/slabd/slabd/internal/nbdtest"
	"github.com/slabd/slabd/internal/nbdwire"
)

func TestStalledClientsHoldUpNobody(t *testing.T) {
	t.Parallel()
	d := newDisk(t, maxPayloadBytes, always)
	d.manyVolumes = true
	f := startDisk(t, d, fullPool, func(l *limits) { l.stall = time.Hour })
	addr := f.listenUnix()
	for range 4 {
		c := nbdtest.Attach(t, addr, "disk0", nbdtest.Structured)
		c.Send(request(nbdwire.CmdWrite, 0, maxPayloadBytes), make([]byte, mib))
		c.Wait()
	}
	for _, length := range []int{maxPayloadBytes, maxPayloadBytes, 4 * mib, mib, mib, mib, 4096, 4096} {
		c := nbdtest.Attach(t, addr, "disk0", nbdtest.Structured)
		for range 100 {
			c.Send(request(nbdwire.CmdRead, 0, length), nil)
		}
		c.AwaitInput()
	}
	if lent := f.lent(); lent.bytes < 2*maxPayloadBytes || lent.bytes >= f.limits.pool.bytes || lent.tasks >= f.limits.pool.tasks {
		t.Errorf("the stalled clients hold %+v of %+v", lent, f.limits.pool)
	}

	c := f.attach(nbdtest.Simple)
	for _, length := range []int{4096, mib, maxPayloadBytes} {
		data := bytes.Repeat(noise(uint64(length), 4096), length/4096)
		c.WriteAt(0, data)
		c.Must(request(nbdwire.CmdFlush, 0, 0), nil)
		if !bytes.Equal(c.ReadAt(0, length), data) {
			t.Errorf("%d bytes came back wrong", length)
		}
	}
}

// Requests that wait for a volume's limits look like this to the server.
func TestASlowVolumeLeavesWorkersAndBuffersToOthers(t *testing.T) {
	t.Parallel()
	const connections, depth, length = 8, 24, 64 << 10
	slow, other := newDisk(t, mib, always), newDisk(t, mib, always)
	f := start(t, memExports{"disk0": slow, "other": other}, func(l *limits) { l.pool.bytes = 8 * mib })
	waiting, release := slow.blocking(512)
	defer release()
	for range connections {
		c := f.attach(nbdtest.Simple)
		for range 200 {
			c.Send(request(nbdwire.CmdRead, 512, length), nil)
		}
	}
	// A reader that the pool has refused waits in the disk itself.
	eventually(t, "the pool lends no more", func() bool { return len(waiting) >= f.lent().tasks+connections })

	entered, releaseOther := other.blocking(512)
	defer releaseOther()
	c := nbdtest.Attach(t, f.addr, "other", nbdtest.Simple)
	for range depth {
		c.Send(request(nbdwire.CmdRead, 512, length), nil)
	}
	eventually(t, "all requests to the other volume run at once", func() bool { return len(entered) == depth })
}

func TestReadsThatWaitHoldUpNothingElse(t *testing.T) {
	t.Parallel()
	const large, small = 40, 200 // the large ones are all of a connection's share
	d := newDisk(t, 2*mib, always)
	f := startDisk(t, d, fullPool)
	waiting, release := d.blocking(512)
	defer release()
	c := f.attach(nbdtest.Simple)
	for range large {
		c.Send(request(nbdwire.CmdRead, 512, mib), nil)
	}
	for range small {
		c.Send(request(nbdwire.CmdRead, 512, 4096), nil)
	}
	eventually(t, "all reads wait at once", func() bool { return len(waiting) == large+small })
	for c, length := range map[*nbdtest.Client]int{c: smallBytes, f.attach(nbdtest.Simple): mib} {
		data := noise(uint64(length), length)
		c.WriteAt(mib, data)
		c.Must(request(nbdwire.CmdFlush, 0, 0), nil)
		if !bytes.Equal(c.ReadAt(mib, length), data) {
			t.Errorf("%d bytes came back wrong", length)
		}
	}
}

func TestStalledClientsLoseTheirLoans(t *testing.T) {
	t.Parallel()
	d := newDisk(t, 8*mib, never)
	d.manyVolumes = true
	f := startDisk(t, d, func(l *limits) { l.stall = 40 * time.Millisecond })
	addr := f.listenUnix()
	attach := func() *nbdtest.Client { return nbdtest.Attach(t, addr, "disk0", nbdtest.Simple) }

	// These two stall as well, but in buffers of their own.
	owesPayload, owesReading := attach(), attach()
	owesPayload.Send(request(nbdwire.CmdWrite, 0, 4096), make([]byte, 96))
	for range 100 {
		owesReading.Send(request(nbdwire.CmdRead, 0, 64<<10), nil)
	}
	owesReading.AwaitInput()

	writer, reader := attach(), attach()
	writer.Send(request(nbdwire.CmdWrite, mib, 4*mib), noise(1, mib))
	reader.Send(request(nbdwire.CmdRead, 0, 8*mib), nil)
	eventually(t, "two clients are left", func() bool { return f.connections() == 2 })
	f.awaitLog("stalled")
	if lent := f.lent(); lent != (loan{}) || d.isDirty() {
		t.Errorf("%+v is still lent, or half a write was applied", lent)
	}

	owesPayload.Write(make([]byte, 4000))
	owesPayload.Receive()
	for range 100 {
		owesReading.Receive()
	}
}

func TestSlowDiskIsNoStall(t *testing.T) {
	t.Parallel()
	d := newDisk(t, mib, always)
	f := startDisk(t, d, func(l *limits) { l.stall = 100 * time.Millisecond })
	d.onCall(func(call string, _, _ int64) error {
		if call == "read" {
			time.Sleep(3 * f.limits.stall)
		}
		return nil
	})
	f.attach(nbdtest.Simple).ReadAt(0, 512)
}
