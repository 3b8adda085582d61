//go:build interop

package interop

import (
	"bufio"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"

	"github.com/slabd/slabd/server/api"
)

// realS3 starts Ceph's gateway, with the bucket "test", and aims the test's servers at it.
func realS3(t *testing.T) {
	t.Helper()
	endpoint, port := sparePort(t)
	_, monitorPort := sparePort(t)
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	check(t, err)
	cmd := exec.Command("./s3-server", t.TempDir(), port, monitorPort)
	cmd.Stderr, cmd.SysProcAttr = log, &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	output, err := cmd.StdoutPipe()
	check(t, err)
	check(t, cmd.Start())
	t.Cleanup(func() {
		if err := syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL); err != nil {
			t.Error("ending s3-server:", err)
		}
		_ = cmd.Wait() // It was killed.
		check(t, log.Close())
	})
	if lines := bufio.NewScanner(output); !lines.Scan() || lines.Text() != "ready" {
		t.Fatalf("s3-server did not start:\n%s", run(t, "cat", log.Name()))
	}
	t.Setenv("AWS_ENDPOINT_URL", "http://"+endpoint)
	t.Setenv("AWS_ENDPOINT_URL_S3", "http://"+endpoint)
}

// smallPool is a stopped server with a mirror of two files.
func smallPool(t *testing.T) *server {
	t.Helper()
	s := newServer(t, t.TempDir())
	s.slabd("pool", "create", "--size", "256M", filepath.Join(s.dir, "a"), filepath.Join(s.dir, "b"))
	return s
}

func TestRealS3(t *testing.T) {
	realS3(t)
	t.Run("tiering", tierToTheBucket)
	t.Run("restore", restoreAFileSystem)
	t.Run("wrong secret", func(t *testing.T) {
		t.Setenv("AWS_SECRET_ACCESS_KEY", "not-the-secret")
		s := smallPool(t)
		s.start()
		s.refuses([]string{"credentials"}, "cloud", "add", "s3", "s3://test/refused")
	})
}

func tierToTheBucket(t *testing.T) {
	s, image := smallPool(t), sparseImage(t, 1)
	s.start("disk0=256M")
	s.refuses([]string{`bucket "absent"`}, "cloud", "add", "s3", "s3://absent")
	s.slabd("cloud", "add", "s3", "s3://test/tiering", "--retention", "0")
	run(t, "nbdcopy", "--flush", image, s.uri("disk0"))
	s.slabd("tier", "disk0", "cloud")
	s.slabd("gc")
	s.kill()
	s.start()
	if tiers := s.pool().Tiers; tiers.SSD.UsedBytes != 0 || tiers.Cloud.UsedBytes < 44*mib {
		t.Errorf("the tiers are %+v", tiers)
	}
	compare(t, image, s.uri("disk0"))
	if found := decode[api.ScrubResult](t, s.slabd("scrub", "--cloud", "--json")); found.CheckedBytes < 44*mib || found.LostObjects > 0 {
		t.Errorf("scrub: %+v", found)
	}

	s.slabd("tier", "disk0", "ssd")
	s.slabd("gc")
	if a := s.pool().Accounts[0]; a.Objects != 0 || a.Requests.Deletes == 0 {
		t.Errorf("after the recall, the account is %+v", a)
	}
	s.slabd("cloud", "remove", "s3")
	compare(t, image, s.uri("disk0"))
	s.stopAndCheck()
}

func restoreAFileSystem(t *testing.T) {
	dir, key := t.TempDir(), filepath.Join(t.TempDir(), "key")
	writeTree(t, dir, 22)
	s := smallPool(t)
	s.start("db=128M")
	s.slabd("cloud", "add", "s3", "s3://test/backups", "--key-file", key)
	g := boot(t, dir, "restore.sh", strconv.Itoa(s.tcpAddr().Port))
	g.when("backup", func() { s.slabd("backup", "create") })
	g.when("restore", func() {
		s.kill()
		check(t, os.RemoveAll(s.dir))
		s.slabd("pool", "create", "--size", "128M", filepath.Join(t.TempDir(), "only"))
		s.start()
		s.slabd("cloud", "add", "found", "s3://test/backups", "--key-file", key)
		s.slabd("backup", "verify")
		s.slabd("backup", "restore", "found")
	})
	<-g.ended
	check(t, g.err)
	s.stopAndCheck()
}
