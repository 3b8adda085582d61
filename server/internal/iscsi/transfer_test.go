package iscsi

import (
	"bytes"
	"io"
	"slices"
	"syscall"
	"testing"

	"github.com/slabd/slabd/internal/iscsitest"
	"github.com/slabd/slabd/internal/iscsiwire"
)

// eachPath runs a test on every way that a command can take through the server.
func eachPath(t *testing.T, test func(t *testing.T, f *fixture)) {
	for name, adjust := range map[string][]func(*fixture){"inline": nil, "workers": {slow}, "in pieces": {slow, emptyPool}} {
		t.Run(name, func(t *testing.T) { test(t, start(t, adjust...)) })
	}
}

func TestDataArrivesByEveryRoute(t *testing.T) {
	eachPath(t, func(t *testing.T, f *fixture) {
		for i, keys := range []string{
			"", eager + " " + digests, "ImmediateData=No", "ImmediateData=No InitialR2T=No",
			"InitialR2T=No MaxBurstLength=20001 FirstBurstLength=9999 MaxRecvDataSegmentLength=4099 " + digests,
		} {
			c := f.attach(keys)
			for _, sectors := range []int{1, 8, 34, 128, 129, 2049} {
				data := noise(uint64(i+sectors), 512*sectors)
				w, r := write(7, data), read(7, sectors)
				c.Expect(good, w)
				f.holds(7, data)
				if !bytes.Equal(c.Expect(good, r), data) || w.Residual != 0 || r.Residual != 0 {
					t.Fatalf("%d sectors with %q: wrong data, or residuals %d and %d", sectors, keys, w.Residual, r.Residual)
				}
				if sectors == 34 && i == 1 && w.R2Ts != 0 {
					t.Error("data that came unasked was asked for")
				}
			}
			c.LogOut()
		}
	})
}

func TestAFullWindowOfMixedCommands(t *testing.T) {
	eachPath(t, func(t *testing.T, f *fixture) {
		c := f.attach(eager)
		var writes, reads []*iscsitest.Command
		for i := range window {
			data := noise(uint64(i), 512<<(i%8))
			writes, reads = append(writes, write(128*i, data)), append(reads, read(128*i, len(data)/512))
		}
		for _, left := range [][]*iscsitest.Command{slices.Clone(writes), slices.Clone(reads)} {
			for len(left) > 0 {
				for _, command := range left {
					c.Start(command)
				}
				c.Finish(left...)
				before := len(left)
				left = slices.DeleteFunc(left, func(command *iscsitest.Command) bool { return command.Outcome == good })
				if len(left) == before || len(left) > 0 && f.limits.poolBytes > mib {
					t.Fatalf("%d commands ended like this one: %xh", len(left), left[0].Outcome)
				}
			}
		}
		for i, r := range reads {
			equal(t, bytes.Equal(r.Data, writes[i].Out), true)
		}
		equal(t, c.MaxCmdSN-c.CmdSN+1, window)
	})
}

func TestResiduals(t *testing.T) {
	eachPath(t, func(t *testing.T, f *fixture) {
		c, data := f.attach(eager), noise(1, 2048)
		for _, want := range []iscsitest.Command{
			{CDB: write(0, data[:512]).CDB, Out: data, Residual: 1536},
			{CDB: write(2, data).CDB, Out: data[:512], Residual: -1536},
			{CDB: write(1, data).CDB, Out: data[:100], Residual: -1948},
			{CDB: x("9c00 %016x 0000 0002", 3), Out: data[:512], Outcome: 0x05_0e_03, Residual: 512},
			{CDB: read(0, 4).CDB, In: 100, Residual: -1948},
			{CDB: read(0, 4).CDB, Residual: -2048},
			{CDB: read(0, 1).CDB, In: 2048, Residual: 1536},
			{CDB: x("1200 00 00ff"), In: 255, Residual: 255 - 96},
			{CDB: x("1200 00 00ff"), In: 36, Residual: 36 - 96},
			{CDB: write(1<<40, data).CDB, Out: noise(1, 30000), Outcome: 0x05_21_00, Residual: 30000},
		} {
			got := want
			c.Expect(want.Outcome, &got)
			equal(t, got.Residual, want.Residual)
		}
		f.holds(0, slices.Concat(data[:512], make([]byte, 512), data[:512], make([]byte, 2048)))
	})
}

func TestASlowCommandHoldsUpOnlyWhatIsOrderedBehindIt(t *testing.T) {
	f := start(t)
	c := f.attach(eager)
	entered, release := f.volume.Hold(t, "write", 0)
	same := c.Start(&iscsitest.Command{CDB: x("9300 %016x %08x", 0, 8*mib/512), Out: noise(1, 512)})
	<-entered
	c.Ping("still here")
	c.Expect(good, read(0, 8))

	ordered, later, urgent := write(8, noise(2, 512)), read(7, 2), read(0, 1)
	ordered.Attribute, urgent.Attribute = iscsiwire.Ordered, iscsiwire.HeadOfQueue
	c.Start(ordered)
	c.Start(later)
	c.Expect(good, urgent)
	release()
	c.Finish(same, ordered, later)
	equal(t, bytes.Equal(later.Data, slices.Concat(noise(1, 512), noise(2, 512))), true)
	f.holds(9, bytes.Repeat(noise(1, 512), 8*mib/512-9))
}

func TestTheWindowIsKept(t *testing.T) {
	f := start(t)
	c := f.attach(eager)
	entered, release := f.volume.Hold(t, "read", 0)
	var held []*iscsitest.Command
	for range window {
		held = append(held, c.Start(read(0, 1)))
		<-entered
	}
	next := c.CmdSN
	for _, outside := range []uint32{next, next - 1} {
		c.CmdSN = outside
		c.Start(write(1, noise(1, 512)))
	}
	c.Ping("")
	equal(t, c.MaxCmdSN, next-1)
	release()
	c.Finish(held...)
	c.Expect(good, read(1, 1))
	f.holds(1, make([]byte, 512))
}

func TestAReadThatFailsHalfwayEndsInAnError(t *testing.T) {
	f := start(t)
	c := f.attach(eager)
	entered, release := f.volume.Hold(t, "read", 0)
	r := c.Start(read(0, 2*mib/512))
	<-entered
	f.volume.Fail("read", syscall.EIO)
	release()
	c.Await(0x03_11_00, r)
	equal(t, r.Residual, mib)
	f.awaitLog("input/output error")
}

func TestSteadyCommandsDoNotAllocate(t *testing.T) {
	eachPath(t, func(t *testing.T, f *fixture) {
		c := f.attach(eager)
		w, r := write(0, noise(1, 4096)), read(0, 8)
		c.Prepare(w)
		c.Prepare(r)
		number, request, reply := c.CmdSN-2, make([]byte, 0, 8192), make([]byte, 8192)
		exchange := func(command *iscsitest.Command) {
			command.Header.Set(iscsiwire.CmdSN, number)
			number++
			_, err := c.Socket.Write(c.Framing.Append(request, &command.Header, command.Out))
			if err == nil {
				_, err = io.ReadFull(c.Socket, reply[:iscsiwire.HeaderBytes+command.In])
			}
			if err != nil || reply[3] != good {
				t.Fatal(reply[3], err)
			}
		}
		equal(t, testing.AllocsPerRun(200, func() { exchange(w); exchange(r) }), 0)
	})
}
