//go:build interop

package interop

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/slabd/slabd/internal/iscsitest"
	"github.com/slabd/slabd/internal/nbdtest"
)

func TestISCSIKernel(t *testing.T) {
	const ballastBytes = 32 * mib
	dir := t.TempDir()
	for name, content := range map[string][]byte{
		"ballast": nbdtest.Noise(0, ballastBytes), "data": nbdtest.Noise(1, 3*mib+1),
		"secret": []byte("secret-of-the-host"), "target-secret": []byte("secret-of-the-target"),
	} {
		check(t, os.WriteFile(filepath.Join(dir, name), content, 0o600))
	}
	s, portal := serveISCSI(t, "disk0=256M")
	s.slabd("volume", "allow", "disk0", "--chap-user", "guest", "--chap-secret-file", filepath.Join(dir, "secret"),
		"--target-chap-user", "slabd", "--target-chap-secret-file", filepath.Join(dir, "target-secret"))
	s.slabd("volume", "allow", "disk0", "--initiator", iscsitest.Initiator)
	used := func() int64 {
		s.slabd("wait")
		s.slabd("gc")
		return s.pool().Tiers.SSD.UsedBytes
	}
	second := newRelay(t, "tcp", portal)
	g := boot(t, dir, "multipath.sh", targetPrefix+"disk0", portal, second.listener.Addr().String())

	var filled int64
	g.when("filled", func() { filled = used() })
	g.when("trimmed", func() {
		if freed := filled - used(); freed < ballastBytes*3/4 {
			t.Errorf("fstrim gave back only %d MiB", freed/mib)
		}
	})
	g.when("grow", func() { s.slabd("volume", "resize", "disk0", "512M") })
	stranger := func() { logIn(t, portal, "disk0").Expect(iscsitest.Conflict, iscsitest.Write(0, make([]byte, 512))) }
	g.when("reserved", stranger)
	g.when("cut", func() {
		before := second.sent.Load()
		eventually(t, "the second path carries writes", func() bool { return second.sent.Load() > before+mib })
		second.cut()
	})
	for _, step := range []string{"crash", "crash-under-load"} {
		g.when(step, func() {
			s.kill()
			s.start()
			stranger()
		})
	}
	<-g.ended
	check(t, g.err)
	if log := s.log(); strings.Contains(log, "secret-of") {
		t.Errorf("a secret is in the log:\n%s", log)
	}
	s.stopAndCheck()
}
