package nbd

import (
	"bytes"
	"errors"
	"log/slog"
	"net"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/slabd/slabd/internal/nbdtest"
	"github.com/slabd/slabd/internal/nbdwire"
)

func TestDisconnectFinishesWhatIsRunning(t *testing.T) {
	d := newDisk(t, mib, always)
	c := startDisk(t, d).attach(nbdtest.Simple)
	entered, release := d.blocking(512)
	c.Send(request(nbdwire.CmdWrite, 512, 512), noise(1, 512))
	c.Send(request(nbdwire.CmdDisconnect, 0, 0), nil)
	<-entered
	c.Wait()
	release()
	if c.Receive().Errno != 0 || c.ReadToEnd() != 0 || !d.holds(512, noise(1, 512)) {
		t.Error("the write was lost, or the disconnect answered")
	}
}

func TestCloseAnswersWhatIsRunning(t *testing.T) {
	d := newDisk(t, 8*mib, always)
	f := startDisk(t, d, func(l *limits) { l.grace = time.Minute })
	busy, idle, greeted := f.attach(nbdtest.Simple), f.attach(nbdtest.Simple), f.greeted()
	entered, release := d.blocking(512)
	busy.Send(request(nbdwire.CmdRead, 512, 4*mib), nil)
	<-entered
	closed := make(chan error)
	go func() { closed <- f.Close() }()
	idle.ReadToEnd()
	greeted.ReadToEnd()

	// Input that is never read must not cost the client its reply.
	busy.Send(request(nbdwire.CmdFlush, 0, 0), nil)
	busy.Wait()
	release()
	if reply := busy.Receive(); reply.Request.Command != nbdwire.CmdRead || reply.Errno != 0 {
		t.Errorf("got %+v, errno %d", reply.Request, reply.Errno)
	}
	if err := <-closed; err != nil || d.holders.Load() != 0 || f.log.String() != "" {
		t.Errorf("Close: %v, with %d holders left and the log %q", err, d.holders.Load(), f.log.String())
	}
}

func TestCloseIsBounded(t *testing.T) {
	t.Parallel()
	d := newDisk(t, 8*mib, always)
	f := startDisk(t, d, func(l *limits) { l.grace = 300 * time.Millisecond })
	deaf := nbdtest.Attach(t, f.listenUnix(), "disk0", nbdtest.Simple)
	deaf.Send(request(nbdwire.CmdRead, 0, 8*mib), nil)
	deaf.AwaitInput()
	entered, release := d.blocking(512)
	f.attach(nbdtest.Simple).Send(request(nbdwire.CmdRead, 512, 512), nil)
	<-entered
	if err := f.Close(); err == nil || !strings.Contains(err.Error(), "still wait for their disks") {
		t.Errorf("Close with a stuck disk: %v", err)
	}
	eventually(t, "only the stuck call holds the disk", func() bool { return d.holders.Load() == 1 })
	release()
}

func TestCloseReportsADiskThatFailsToClose(t *testing.T) {
	d := newDisk(t, mib, never)
	f := startDisk(t, d)
	f.attach(nbdtest.Simple).ReadAt(0, 1)
	d.failing("close", syscall.EIO)
	if err := f.Close(); !errors.Is(err, syscall.EIO) {
		t.Errorf("got %v", err)
	}
}

func TestReconnectBesideAHalfOpenSocket(t *testing.T) {
	f := startDisk(t, newDisk(t, mib, never))
	old := f.attach(nbdtest.Structured)
	old.WriteAt(0, noise(1, 512))
	old.Send(request(nbdwire.CmdWrite, 0, mib), make([]byte, 100))
	old.Wait()
	again := nbdtest.Attach(t, f.listenUnix(), "disk0", nbdtest.Structured)
	if again.Export != old.Export || !bytes.Equal(again.ReadAt(0, 512), noise(1, 512)) {
		t.Errorf("was %+v, is %+v, or the data differs", old.Export, again.Export)
	}
}

func TestTheConnectionLimitIsTheManuals(t *testing.T) {
	f := startDisk(t, newDisk(t, mib, never))
	for range 1024 {
		f.attach(nbdtest.Simple).ReadAt(0, 1)
	}
	if n := nbdtest.Dial(t, f.addr).ReadToEnd(); n != 0 {
		t.Errorf("a client beyond the limit got %d bytes", n)
	}
	f.awaitLog(`cause="the limit of 1024 connections is reached"`)
}

func TestConnectionLimit(t *testing.T) {
	f := startDisk(t, newDisk(t, mib, never), func(l *limits) { l.connections, l.handshake = 2, time.Hour })
	first := f.attach(nbdtest.Simple)
	first.ReadAt(0, 1)
	silent := f.greeted()
	f.attach(nbdtest.Simple).ReadAt(0, 1)
	silent.ReadToEnd()

	if n := nbdtest.Dial(t, f.addr).ReadToEnd(); n != 0 {
		t.Errorf("a client beyond the limit got %d bytes", n)
	}
	f.awaitLog("the limit of 2 connections")
	first.Close()
	eventually(t, "there is room", func() bool { return f.connections() == 1 })
	f.attach(nbdtest.Simple).ReadAt(0, 1)
}

// failingListener fails with each of its errors in turn.
type failingListener struct{ errs []error }

func (*failingListener) Addr() net.Addr { return &net.UnixAddr{Name: "test"} }
func (*failingListener) Close() error   { return nil }

func (l *failingListener) Accept() (net.Conn, error) {
	err := l.errs[0]
	l.errs = l.errs[1:]
	return nil, err
}

func TestServeOutlastsAShortageButNotItsListener(t *testing.T) {
	s := NewServer(memExports{}, TLS{}, slog.New(slog.DiscardHandler))
	if err := s.Serve(&failingListener{[]error{syscall.EMFILE, syscall.EBADF}}); !errors.Is(err, syscall.EBADF) {
		t.Errorf("got %v", err)
	}
	if err := errors.Join(s.Close(), s.Close(), s.Serve(&failingListener{})); err != nil {
		t.Errorf("after Close: %v", err)
	}
}
