//go:build interop

package interop

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/slabd/slabd/internal/nbdtest"
)

// guest is a script running on a real kernel, in a folder shared with the test.
type guest struct {
	t     *testing.T
	dir   string
	ended chan struct{}
	err   error
}

func boot(t *testing.T, dir, script string, args ...string) *guest {
	t.Helper()
	here, err := os.Getwd()
	check(t, err)
	for _, name := range []string{"asked", "done"} {
		check(t, os.Mkdir(filepath.Join(dir, name), 0o700))
	}
	var output bytes.Buffer
	ctx, cancel := context.WithCancel(context.Background())
	cmd := exec.CommandContext(ctx, filepath.Join(here, "linux-host"), append([]string{filepath.Join(here, "testdata", script)}, args...)...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, &output, &output
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGTERM) }
	g := &guest{t: t, dir: dir, ended: make(chan struct{})}
	go func() {
		g.err = cmd.Run()
		close(g.ended)
	}()
	t.Cleanup(func() {
		cancel()
		if <-g.ended; t.Failed() {
			t.Logf("the guest said:\n%s", &output)
		}
	})
	return g
}

// when waits until the script asks for a step, takes it, and lets the script
// go on. The guest has a time limit of its own.
func (g *guest) when(step string, take func()) {
	g.t.Helper()
	for {
		if _, err := os.Stat(filepath.Join(g.dir, "asked", step)); err == nil {
			break
		}
		select {
		case <-g.ended:
			g.t.Fatalf("the guest ended before %s: %v", step, g.err)
		case <-time.After(50 * time.Millisecond):
		}
	}
	take()
	check(g.t, os.WriteFile(filepath.Join(g.dir, "done", step), nil, 0o600))
}

// writeTree makes dir/tree, with files of up to 2 MiB.
func writeTree(t *testing.T, dir string, files int) {
	for i := range files {
		folder := filepath.Join(dir, "tree", fmt.Sprint(i%7))
		check(t, os.MkdirAll(folder, 0o700))
		check(t, os.WriteFile(filepath.Join(folder, fmt.Sprint(i)), nbdtest.Noise(uint64(i+1), i+1<<(i%22)), 0o600))
	}
}

func TestKernelFileSystems(t *testing.T) {
	const ballastBytes = 96 * mib
	dir := t.TempDir()
	check(t, os.WriteFile(filepath.Join(dir, "ballast"), nbdtest.Noise(0, ballastBytes), 0o600))
	writeTree(t, dir, 120)

	s := serveDefault(t, "ext4=1G", "xfs=1G")
	space := func() (inPool, onHost int64) {
		s.slabd("wait")
		s.slabd("gc")
		return s.pool().Tiers.SSD.UsedBytes, allocatedBytes(t, filepath.Join(s.dir, "devices"))
	}
	g := boot(t, dir, "filesystems.sh", strconv.Itoa(s.tcpAddr().Port), "ext4", "xfs")
	for _, fs := range []string{"ext4", "xfs"} {
		var inPool, onHost int64
		g.when(fs+"-filled", func() { inPool, onHost = space() })
		g.when(fs+"-trimmed", func() {
			nowInPool, nowOnHost := space()
			t.Logf("%s: fstrim gave back %d MiB in the pool, and %d MiB on the host", fs, (inPool-nowInPool)/mib, (onHost-nowOnHost)/mib)
			if inPool-nowInPool < ballastBytes*3/4 || onHost-nowOnHost < ballastBytes*3/4 {
				t.Errorf("that is too little for a file of %d MiB", ballastBytes/mib)
			}
		})
		g.when(fs+"-crash", func() {
			s.kill()
			s.start()
		})
	}
	<-g.ended
	check(t, g.err)
	s.stopAndCheck()
}
