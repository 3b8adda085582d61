//go:build interop

package interop

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/slabd/slabd/internal/nbdtest"
	"github.com/slabd/slabd/server/api"
)

// server is a state directory, and the slabd that may be running in it.
type server struct {
	t   *testing.T
	dir string
	// nbd is the address to listen on. A free port, once chosen, is kept.
	nbd string
	// flags are added to those of serve, and override them.
	flags []string

	process *os.Process
	exited  chan struct{}
	status  int // of the last process, once it has exited
	logPath string
}

func newServer(t *testing.T, dir string) *server {
	s := &server{t: t, dir: dir, nbd: "127.0.0.1:0", logPath: filepath.Join(t.TempDir(), "log")}
	t.Cleanup(func() {
		if s.running() {
			s.kill()
		}
		if t.Failed() && s.process != nil {
			t.Logf("the last server in %s said:\n%s", dir, s.log())
		}
	})
	return s
}

// serveDefault serves the default pool, with volumes given as NAME=SIZE.
func serveDefault(t *testing.T, volumes ...string) *server {
	t.Helper()
	s := newServer(t, t.TempDir())
	s.start(volumes...)
	return s
}

func (s *server) args(args ...string) []string { return append([]string{"--dir", s.dir}, args...) }

// slabd runs a command that has to succeed.
func (s *server) slabd(args ...string) string {
	s.t.Helper()
	return run(s.t, *binary, s.args(args...)...)
}

// refuses runs a command that has to fail with a message that has every word.
func (s *server) refuses(words []string, args ...string) {
	s.t.Helper()
	_, stderr, status := try(s.t, *binary, s.args(args...)...)
	for _, word := range words {
		if status != 1 || !strings.Contains(stderr, word) {
			s.t.Fatalf("slabd %q: want exit status 1 and %q, got %d and %q", args, word, status, stderr)
		}
	}
}

func (s *server) start(volumes ...string) {
	s.t.Helper()
	args := append(s.args("serve", "--nbd", s.nbd, "--iscsi", "off", "--http", "off"), s.flags...)
	for _, volume := range volumes {
		args = append(args, "--volume", volume)
	}
	log, err := os.Create(s.logPath)
	check(s.t, err)
	cmd := exec.Command(*binary, args...)
	cmd.Stdout, cmd.Stderr = log, log
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	check(s.t, cmd.Start())
	s.process, s.exited = cmd.Process, make(chan struct{})
	go func() {
		_ = cmd.Wait() // the exit status says it all
		s.status = cmd.ProcessState.ExitCode()
		close(s.exited)
	}()
	check(s.t, log.Close())
	eventually(s.t, "the server is up", func() bool {
		if !s.running() {
			s.t.Fatalf("the server exited with status %d", s.status)
		}
		_, _, status := try(s.t, *binary, s.args("status")...)
		return status == 0
	})
	s.nbd = s.pool().NBD
}

func (s *server) running() bool {
	select {
	case <-s.exited:
		return false
	default:
		return s.process != nil
	}
}

// signal returns the exit status that follows a signal.
func (s *server) signal(signal syscall.Signal) int {
	s.t.Helper()
	if err := s.process.Signal(signal); err != nil {
		s.t.Logf("%v: %v", signal, err)
	}
	select {
	case <-s.exited:
	case <-time.After(patience):
		s.t.Fatalf("the server outlived the signal %q", signal)
	}
	return s.status
}

func (s *server) kill() { s.signal(syscall.SIGKILL) }

// stopAndCheck ends a test of a healthy pool.
func (s *server) stopAndCheck() {
	s.t.Helper()
	if status := s.signal(syscall.SIGTERM); status != 0 {
		s.t.Fatalf("exit status %d after SIGTERM", status)
	}
	if report := decode[api.Report](s.t, s.slabd("check", "--json")); len(report.Problems) > 0 || report.LostBytes+report.RepairedBytes > 0 {
		s.t.Errorf("check: %+v", report)
	}
}

func (s *server) log() string {
	text, err := os.ReadFile(s.logPath)
	check(s.t, err)
	return string(text)
}

func (s *server) pool() api.Status {
	s.t.Helper()
	return decode[api.Status](s.t, s.slabd("status", "--json"))
}

func (s *server) uri(export string) string {
	if path, ok := strings.CutPrefix(s.nbd, "unix:"); ok {
		return "nbd+unix:///" + export + "?socket=" + path
	}
	return "nbd://" + s.nbd + "/" + export
}

func (s *server) tcpAddr() *net.TCPAddr {
	addr, err := net.ResolveTCPAddr("tcp", s.nbd)
	check(s.t, err)
	return addr
}

// attach gives a client that shows the exact error of each request.
func (s *server) attach(export string) *nbdtest.Client {
	s.t.Helper()
	return nbdtest.Attach(s.t, s.tcpAddr(), export, nbdtest.Structured)
}
