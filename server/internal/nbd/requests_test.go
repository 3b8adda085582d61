package nbd

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/slabd/slabd/internal/nbdtest"
	"github.com/slabd/slabd/internal/nbdwire"
)

func payloadOf(r nbdwire.Request) []byte {
	if r.Command != nbdwire.CmdWrite {
		return nil
	}
	return bytes.Repeat([]byte{0xee}, int(r.Length))
}

func TestLengthsAroundEveryBoundary(t *testing.T) {
	eachPath(t, 3*mib, func(t *testing.T, d *memDisk, f *fixture, mode nbdtest.Mode) {
		c := f.attach(mode)
		for i, length := range []int{
			1, 1024, 64 << 10, 64<<10 + 1, boxBytes - nbdwire.DataHeaderBytes, boxBytes - nbdwire.DataHeaderBytes + 1,
			boxBytes, boxBytes + 1, batchBytes, 2*batchBytes + 1,
		} {
			offset, data := 3584+i*509, noise(uint64(i), length)
			want := c.ReadAt(offset-1, length+2)
			copy(want[1:], data)
			c.WriteAt(offset, data)
			if !d.holds(offset-1, want) || !bytes.Equal(c.ReadAt(offset, length), data) {
				t.Errorf("%d bytes at %d did not land, or hurt their neighbours", length, offset)
			}
		}
	})
}

func TestSectorsOfOneBlockAtOnce(t *testing.T) {
	eachPath(t, 3*blockBytes, func(t *testing.T, _ *memDisk, f *fixture, mode nbdtest.Mode) {
		c, want := f.attach(mode), noise(1, 3*blockBytes)
		c.WriteAt(0, want)
		copy(want[blockBytes:], noise(2, blockBytes))
		for offset := blockBytes; offset < 2*blockBytes; offset += 512 {
			c.Send(request(nbdwire.CmdWrite, offset, 512), want[offset:offset+512])
		}
		for range 8 {
			c.Receive()
		}
		if !bytes.Equal(c.ReadAt(0, len(want)), want) {
			t.Error("the blocks differ")
		}
	})
}

func TestRefusalsChangeNothing(t *testing.T) {
	const size = 40 * mib
	for _, mode := range []nbdtest.Mode{nbdtest.Simple, nbdtest.Structured} {
		d := newDisk(t, size, always)
		f := startDisk(t, d)
		c := f.attach(mode)
		d.onCall(func(call string, _, _ int64) error {
			t.Errorf("a refused request reached the disk as a %s", call)
			return nil
		})
		refusals := map[nbdwire.Request]nbdwire.Errno{
			request(nbdwire.CmdRead, size-1, 2):                             nbdwire.EINVAL,
			request(nbdwire.CmdRead, 0, maxPayloadBytes+1):                  nbdwire.EINVAL,
			request(nbdwire.CmdRead, 0, math.MaxUint32):                     nbdwire.EINVAL,
			request(nbdwire.CmdRead, 0, 0):                                  nbdwire.EINVAL,
			request(nbdwire.CmdRead, 0, 1, nbdwire.FlagNoHole):              nbdwire.EINVAL,
			request(nbdwire.CmdWrite, size-1, mib):                          nbdwire.ENOSPC,
			request(nbdwire.CmdWrite, 0, maxPayloadBytes+1):                 nbdwire.EINVAL,
			request(nbdwire.CmdWrite, 0, 0):                                 nbdwire.EINVAL,
			request(nbdwire.CmdWrite, 0, 512, 1<<15):                        nbdwire.EINVAL,
			request(nbdwire.CmdTrim, size, 1):                               nbdwire.EINVAL,
			request(nbdwire.CmdTrim, 0, 1, nbdwire.FlagFastZero):            nbdwire.EINVAL,
			request(nbdwire.CmdWriteZeroes, 1, size):                        nbdwire.ENOSPC,
			request(nbdwire.CmdCache, size+1, 1):                            nbdwire.EINVAL,
			request(nbdwire.CmdBlockStatus, 1, size):                        nbdwire.EINVAL,
			request(nbdwire.CmdFlush, 0, 0, nbdwire.FlagReqOne):             nbdwire.EINVAL,
			request(99, 0, 512):                                             nbdwire.EINVAL,
			{Command: nbdwire.CmdRead, Offset: 1 << 63, Length: 1}:          nbdwire.EINVAL,
			{Command: nbdwire.CmdWrite, Offset: math.MaxUint64, Length: 10}: nbdwire.ENOSPC,
		}
		if mode == nbdtest.Simple {
			refusals[request(nbdwire.CmdRead, 0, 1, nbdwire.FlagDF)] = nbdwire.EINVAL
			refusals[request(nbdwire.CmdBlockStatus, 0, 1)] = nbdwire.EINVAL
		}
		for r, want := range refusals {
			if reply := c.Do(r, payloadOf(r)); reply.Errno != want || (reply.Message != "") != (mode == nbdtest.Structured) {
				t.Errorf("%s %+v: got %d %q, want %d", mode, r, reply.Errno, reply.Message, want)
			}
		}
		if f.pool.mu.Lock(); len(f.pool.idle) > 0 || f.pool.free != f.limits.pool {
			t.Error("a refused request borrowed from the pool")
		}
		f.pool.mu.Unlock()
		d.hook.Store(nil)
		c.ReadAt(size-1, 1)
	}
}

func TestReadOnlyExport(t *testing.T) {
	c := nbdtest.Attach(t, twoExports(t).addr, "frozen", nbdtest.Structured)
	for _, command := range []nbdwire.Command{nbdwire.CmdWrite, nbdwire.CmdTrim, nbdwire.CmdWriteZeroes} {
		if r := request(command, 0, 512); c.Do(r, payloadOf(r)).Errno != nbdwire.EPERM {
			t.Errorf("%s was not refused with EPERM", command)
		}
	}
	c.Must(request(nbdwire.CmdFlush, 0, 0), nil)
	if !bytes.Equal(c.ReadAt(0, 512), make([]byte, 512)) {
		t.Error("the export changed")
	}
}

func TestCommandsReachTheDisk(t *testing.T) {
	const long = maxPayloadBytes + 512
	d := newDisk(t, long+512, always)
	c := startDisk(t, d).attach(nbdtest.Structured)
	calls := make(chan string, 8)
	d.onCall(func(call string, offset, length int64) error {
		calls <- fmt.Sprint(call, " ", offset, "+", length)
		return nil
	})
	for r, want := range map[nbdwire.Request]string{
		request(nbdwire.CmdRead, 1, 2, nbdwire.FlagFUA, nbdwire.FlagDF):                "read 1+2",
		request(nbdwire.CmdWrite, 1, 2, nbdwire.FlagFUA):                               "write 1+2, sync 0+0",
		request(nbdwire.CmdFlush, 0, 0):                                                "sync 0+0",
		request(nbdwire.CmdTrim, 1, long, nbdwire.FlagFUA):                             "trim 1+33554944, sync 0+0",
		request(nbdwire.CmdWriteZeroes, 1, long, nbdwire.FlagFastZero):                 "trim 1+33554944",
		request(nbdwire.CmdWriteZeroes, 1, 2, nbdwire.FlagNoHole, nbdwire.FlagFUA):     "zero 1+2, sync 0+0",
		request(nbdwire.CmdWriteZeroes, 1, 2, nbdwire.FlagNoHole|nbdwire.FlagFastZero): "zero 1+2",
		request(nbdwire.CmdCache, 1, long):                                             "prefetch 1+33554944",
		request(nbdwire.CmdBlockStatus, 1, long):                                       "status 1+33554944",
	} {
		c.Must(r, payloadOf(r))
		var got []string
		for len(calls) > 0 {
			got = append(got, <-calls)
		}
		if strings.Join(got, ", ") != want {
			t.Errorf("%+v: got %q, want %q", r, got, want)
		}
	}
}

func TestFlushAndFUA(t *testing.T) {
	eachPath(t, mib, func(t *testing.T, d *memDisk, f *fixture, mode nbdtest.Mode) {
		a, b := f.attach(mode), f.attach(mode)
		for _, length := range []int{512, mib / 2} {
			a.WriteAt(512, noise(1, length))
			if !d.isDirty() {
				t.Error("a plain write was synced")
			}
			if b.Must(request(nbdwire.CmdFlush, 0, 0), nil); d.isDirty() {
				t.Error("a flush missed the write of another connection")
			}
			fua := request(nbdwire.CmdWrite, 512, length, nbdwire.FlagFUA)
			if a.Must(fua, payloadOf(fua)); d.isDirty() {
				t.Error("a write with FUA was answered before its sync")
			}
			d.failing("sync", errors.New("too many devices failed"))
			if a.Do(fua, payloadOf(fua)).Errno != nbdwire.EIO || b.Do(request(nbdwire.CmdFlush, 0, 0), nil).Errno != nbdwire.EIO {
				t.Error("a failed sync did not give EIO")
			}
			d.hook.Store(nil)
		}
	})
}

func TestDiskErrorsTravel(t *testing.T) {
	for name, adjust := range map[string][]func(*limits){"workers": nil, "alone": {emptyPool}} {
		for _, mode := range []nbdtest.Mode{nbdtest.Simple, nbdtest.Structured} {
			d := newDisk(t, mib, always)
			f := startDisk(t, d, adjust...)
			c := f.attach(mode)
			const bad = 300_000 // inside a long request, and in none of its first pieces
			requests := []nbdwire.Request{
				request(nbdwire.CmdRead, bad, 1), request(nbdwire.CmdRead, 0, mib),
				request(nbdwire.CmdWrite, bad, 1), request(nbdwire.CmdWrite, 0, mib, nbdwire.FlagFUA),
				request(nbdwire.CmdTrim, 0, mib), request(nbdwire.CmdCache, 0, mib),
				request(nbdwire.CmdWriteZeroes, 0, mib, nbdwire.FlagNoHole),
			}
			if mode == nbdtest.Structured {
				requests = append(requests, request(nbdwire.CmdBlockStatus, 0, mib))
			}
			for cause, want := range map[syscall.Errno]nbdwire.Errno{
				syscall.ENOSPC: nbdwire.ENOSPC, syscall.EDQUOT: nbdwire.ENOSPC, syscall.EPERM: nbdwire.EPERM,
				syscall.EINVAL: nbdwire.EINVAL, syscall.EBADMSG: nbdwire.EIO,
			} {
				d.onCall(func(_ string, offset, length int64) error {
					if offset <= bad && bad < offset+length {
						return fmt.Errorf("/private/path: %w", cause)
					}
					return nil
				})
				for _, r := range requests {
					if reply := c.Do(r, payloadOf(r)); reply.Errno != want || strings.Contains(reply.Message, "private") || strings.Contains(reply.Message, "read-only") {
						t.Errorf("%s, %s, %+v after %v: got %d %q", name, mode, r, cause, reply.Errno, reply.Message)
					}
				}
			}
			c.ReadAt(0, 512)
			log := f.log.String()
			if lines := strings.Count(log, "\n"); !strings.Contains(log, "/private/path") || lines >= 5*len(requests) {
				t.Errorf("the log lacks the cause, or has no limit:\n%s", log)
			}
		}
	}
}

func TestSimpleReadThatFailsMidwayEndsTheConnection(t *testing.T) {
	d := newDisk(t, mib, always)
	f := startDisk(t, d, emptyPool)
	c := f.attach(nbdtest.Simple)
	var tries atomic.Int64
	d.onCall(func(_ string, offset, _ int64) error {
		if offset == mib/2 && tries.Add(1) == 2 {
			return syscall.EIO
		}
		return nil
	})
	c.Send(request(nbdwire.CmdRead, 0, mib), nil)
	if n := c.ReadToEnd(); n > nbdwire.SimpleReplyBytes+mib/2 {
		t.Errorf("got %d bytes, which is more than the disk gave", n)
	}
	f.awaitLog("after its reply had begun")
}

func TestPiecesMeetAtBlockBoundaries(t *testing.T) {
	d := newDisk(t, mib, always)
	c := startDisk(t, d, emptyPool).attach(nbdtest.Simple)
	d.onCall(func(_ string, offset, _ int64) error {
		if offset != 100 && offset%blockBytes != 0 {
			t.Errorf("a piece starts at %d", offset)
		}
		return nil
	})
	c.WriteAt(100, noise(1, mib-200))
}

func TestBlockStatus(t *testing.T) {
	const empty = nbdwire.StateHole | nbdwire.StateZero
	for _, adjust := range [][]func(*limits){nil, {emptyPool}} {
		d := newDisk(t, 8*mib, never)
		c := startDisk(t, d, adjust...).attach(nbdtest.Structured)
		c.WriteAt(4096, noise(1, 8192))
		c.Must(request(nbdwire.CmdWriteZeroes, 12288, 4096, nbdwire.FlagNoHole), nil)
		for r, want := range map[nbdwire.Request][]nbdwire.Descriptor{
			request(nbdwire.CmdBlockStatus, 96, 20000): {
				{Length: 4000, State: empty}, {Length: 8192}, {Length: 4096, State: nbdwire.StateZero}, {Length: 3712, State: empty},
			},
			request(nbdwire.CmdBlockStatus, 4096, mib, nbdwire.FlagReqOne): {{Length: 8192}},
			request(nbdwire.CmdBlockStatus, 4096, 100, nbdwire.FlagReqOne): {{Length: 100}},
		} {
			if got := c.Must(r, nil).Descriptors; !slices.Equal(got, want) {
				t.Errorf("%+v: got %v, want %v", r, got, want)
			}
		}

		for offset := int64(0); offset < 8*mib; offset += 1024 {
			d.store(nil, offset, 512, kindData)
			d.store(nil, offset+512, 512, kindHole)
		}
		pair := []nbdwire.Descriptor{{Length: 512}, {Length: 512, State: empty}}
		if got := c.Must(request(nbdwire.CmdBlockStatus, 0, 8*mib), nil).Descriptors; !slices.Equal(got, slices.Repeat(pair, 2048)) {
			t.Errorf("a fragmented disk gave %d descriptors, from %v", len(got), got[0])
		}
	}
}

func TestVolumeGrowsUnderAConnection(t *testing.T) {
	d := newDisk(t, 2*mib, never)
	d.size.Store(mib)
	c := startDisk(t, d).attach(nbdtest.Simple)
	if reply := c.Do(request(nbdwire.CmdRead, mib, 512), nil); reply.Errno != nbdwire.EINVAL {
		t.Fatalf("past the end: %+v", reply)
	}
	d.size.Store(2 * mib)
	c.WriteAt(2*mib-512, noise(1, 512))
}

func TestSlowReadHoldsUpNothing(t *testing.T) {
	d := newDisk(t, 34*mib, always)
	c := startDisk(t, d, fullPool).attach(nbdtest.Simple)
	entered, release := d.blocking(mib)
	slow := c.Send(request(nbdwire.CmdRead, mib, maxPayloadBytes), nil)
	<-entered
	data := noise(1, mib)
	for i := range 200 {
		c.WriteAt(i, data[:mib>>(i%20)])
	}
	c.Must(request(nbdwire.CmdFlush, 0, 0), nil)
	release()
	if reply := c.Receive(); reply.Request.Cookie != slow || reply.Errno != 0 {
		t.Errorf("got %+v, errno %d", reply.Request, reply.Errno)
	}
}

func TestRequestsRunConcurrentlyUpToALimit(t *testing.T) {
	d := newDisk(t, mib, always)
	f := startDisk(t, d)
	c, most := f.attach(nbdtest.Simple), f.limits.each.tasks
	entered, release := d.blocking(0)
	for range 2 * most {
		c.Send(request(nbdwire.CmdRead, 0, 512), nil)
	}
	for range most {
		<-entered
	}
	f.attach(nbdtest.Simple).ReadAt(512, 512)
	if len(entered) > 0 {
		t.Errorf("%d requests run beyond the limit", len(entered))
	}
	release()
	for range 2 * most {
		c.Receive()
	}
}

func TestRepliesLeaveBeforeTheNextRequestIsComplete(t *testing.T) {
	eachPath(t, mib, func(t *testing.T, _ *memDisk, f *fixture, mode nbdtest.Mode) {
		for _, length := range []int{4096, mib / 2} {
			c := f.attach(mode)
			// One segment: a request that is refused, and the start of a write.
			b := request(nbdwire.CmdWrite, 512, length).Append(request(99, 0, 0).Append(nil))
			c.Write(append(b, 1, 2, 3))
			c.Read(nbdwire.SimpleReplyBytes)
		}
	})
}

// Some clients send all that they have before they read anything.
func TestClientThatReadsLate(t *testing.T) {
	f := startDisk(t, newDisk(t, 16*mib, never))
	c := nbdtest.Attach(t, f.listenUnix(), "disk0", nbdtest.Simple)
	c.Send(request(nbdwire.CmdRead, 0, 8*mib), nil)
	c.AwaitInput()
	for range 4 {
		c.Send(request(nbdwire.CmdWrite, 8*mib, 2*mib), make([]byte, 2*mib))
	}
	c.Wait()
	for range 5 {
		c.Receive()
	}
}

func TestLostFramingEndsTheConnection(t *testing.T) {
	f := twoExports(t)
	c := f.attach(nbdtest.Simple)
	c.Write(make([]byte, nbdwire.RequestBytes))
	c.ReadToEnd()
	f.awaitLog("request: wrong magic")
}
