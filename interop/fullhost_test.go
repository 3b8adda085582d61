//go:build interop

package interop

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/slabd/slabd/internal/nbdtest"
	"github.com/slabd/slabd/internal/nbdwire"
)

var flush = nbdtest.Request(nbdwire.CmdFlush, 0, 0)

func tmpfs(t *testing.T, size string) string {
	t.Helper()
	return mount(t, "-t", "tmpfs", "-o", "size="+size, "tmpfs")
}

// fillUp takes all the room in dir, until the returned function is called.
func fillUp(t *testing.T, dir string) (makeRoom func()) {
	t.Helper()
	file, err := os.CreateTemp(dir, "ballast")
	check(t, err)
	for zeros := make([]byte, mib); err == nil; {
		_, err = file.Write(zeros)
	}
	if !errors.Is(err, syscall.ENOSPC) {
		t.Fatal(err)
	}
	check(t, file.Close())
	return func() { check(t, os.Remove(file.Name())) }
}

// writeMiB writes what expectMiBs looks for in the i-th MiB of a volume.
func writeMiB(c *nbdtest.Client, i int) nbdwire.Errno {
	return c.Do(nbdtest.Request(nbdwire.CmdWrite, i*mib, mib), nbdtest.Noise(uint64(i), mib)).Errno
}

func expectMiBs(t *testing.T, c *nbdtest.Client, from, to int) {
	t.Helper()
	for i := from; i < to; i++ {
		if !bytes.Equal(c.ReadAt(i*mib, mib), nbdtest.Noise(uint64(i), mib)) {
			t.Fatalf("MiB %d is wrong", i)
		}
	}
}

func mustWriteMiBs(t *testing.T, c *nbdtest.Client, from, to int) {
	t.Helper()
	for i := from; i < to; i++ {
		if errno := writeMiB(c, i); errno != 0 {
			t.Fatalf("MiB %d: %v", i, errno)
		}
	}
	c.Must(flush, nil)
}

func TestFullFileSystemUnderTheDevices(t *testing.T) {
	host := tmpfs(t, "600m")
	s, create := newServer(t, t.TempDir()), []string{"pool", "create", "--size", "512M"}
	for i := range 5 {
		create = append(create, filepath.Join(host, fmt.Sprint("device", i)))
	}
	s.slabd(create...)
	s.start("disk0=1G")
	healthy := func() {
		t.Helper()
		if pool := s.pool(); pool.Health != "ok" {
			t.Fatalf("a full host hurt the pool: %+v", pool)
		}
	}

	c, written := s.attach("disk0"), 0
	for ; written < 1024; written++ {
		if errno := writeMiB(c, written); errno == nbdwire.ENOSPC {
			break
		} else if errno != 0 {
			t.Fatalf("MiB %d: %v", written, errno)
		}
	}
	if written < 100 || written > 600 {
		t.Fatalf("%d MiB fitted", written)
	}
	c.Must(flush, nil)
	healthy()

	// Not even the last crumbs are needed to start, read and trim.
	s.kill()
	fillUp(t, host)
	s.start()
	c = s.attach("disk0")
	expectMiBs(t, c, 0, written)
	c.Must(nbdtest.Request(nbdwire.CmdTrim, 0, written/2*mib), nil)
	s.slabd("gc")
	mustWriteMiBs(t, c, 0, written/4)
	expectMiBs(t, c, 0, written/4)
	expectMiBs(t, c, written/2, written)
	healthy()
	s.stopAndCheck()
}

func TestFullFileSystemUnderTheIndex(t *testing.T) {
	host := tmpfs(t, "512m")
	s := newServer(t, filepath.Join(host, "state"))
	s.slabd("pool", "create", "--size", "1G", filepath.Join(t.TempDir(), "device"))
	s.start("disk0=512M")
	c := s.attach("disk0")
	mustWriteMiBs(t, c, 0, 32)

	// The server may carry on or stop, so long as it says why and keeps the data.
	makeRoom := fillUp(t, host)
	for round := 0; round < 8 && s.running(); round++ {
		try(t, "fio", "--name=job", "--ioengine=nbd", "--uri="+s.uri("disk0"), "--rw=randwrite", "--bs=4k", "--iodepth=16",
			"--offset=64m", "--size=448m", "--io_size=16m", "--randrepeat=0", "--refill_buffers")
		try(t, *binary, s.args("gc")...)
	}
	status, log := s.signal(syscall.SIGTERM), s.log()
	if status != 0 && status != 1 || strings.Contains(log, "SIGBUS") || !strings.Contains(log, "index") {
		t.Fatalf("exit status %d, and a crash or no word of the index", status)
	}
	makeMoreRoom := fillUp(t, host)
	s.refuses([]string{"index"}, "serve", "--nbd", s.nbd, "--iscsi", "off", "--http", "off")

	makeRoom()
	makeMoreRoom()
	s.start()
	expectMiBs(t, s.attach("disk0"), 0, 32)
	s.stopAndCheck()
}
