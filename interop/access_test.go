//go:build interop

package interop

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/slabd/slabd/internal/nbdtest"
	"github.com/slabd/slabd/internal/nbdwire"
)

func TestRulesHoldOverBothProtocols(t *testing.T) {
	const initiator, secret, targetSecret = "iqn.2004-10.com.example:web1", "open-sesame-1", "open-sesame-2"
	s := newServer(t, t.TempDir())
	s.flags = []string{"--iscsi", "127.0.0.1:0"}
	s.start("open=64M", "private=64M")
	s.slabd("snapshot", "create", "private@one")
	files := t.TempDir()
	check(t, os.WriteFile(filepath.Join(files, "initiator"), []byte("\ufeff"+secret+"\r\n"), 0o600))
	check(t, os.WriteFile(filepath.Join(files, "target"), []byte(targetSecret+"\n"), 0o600))
	s.slabd("volume", "allow", "private", "--initiator", initiator, "--chap-user", "web1", "--chap-secret-file", filepath.Join(files, "initiator"),
		"--target-chap-user", "slabd", "--target-chap-secret-file", filepath.Join(files, "target"))

	status := s.pool()
	portal, account := status.ISCSI, "web1%"+secret+"@"
	target := portal + "/" + status.ISCSIPrefix + ":private"
	for url, admitted := range map[string]bool{
		account + target + "/0":     true,
		account + target + ":one/0": true,
		account + target + "/0?target_user=slabd&target_password=" + targetSecret: true,
		account + target + "/0?target_user=slabd&target_password=" + secret:       false,
		"web1%" + targetSecret + "@" + target + "/0":                              false,
		target + "/0":     false,
		target + ":one/0": false,
	} {
		if _, stderr, status := try(t, "iscsi-inq", "-i", initiator, "iscsi://"+url); (status == 0) != admitted {
			t.Errorf("%s: exit status %d: %s", url, status, stderr)
		}
	}
	if list := run(t, "iscsi-ls", "-i", initiator, "iscsi://"+account+portal); !strings.Contains(list, ":private ") {
		t.Errorf("discovery with CHAP shows:\n%s", list)
	}
	list := run(t, "iscsi-ls", "-i", initiator, "iscsi://"+portal) + run(t, "nbdinfo", "--list", s.uri(""))
	if strings.Contains(list, "private") || !strings.Contains(list, ":open ") || !strings.Contains(list, `"open"`) {
		t.Errorf("the lists are:\n%s", list)
	}

	// The command in the log lets the client in.
	if _, stderr, _ := try(t, "qemu-img", "info", s.uri("private")); !strings.Contains(stderr, "access denied") {
		t.Errorf("QEMU says %q", stderr)
	}
	followLog := func(reason string) {
		_, command, _ := strings.Cut(s.log()[max(0, strings.LastIndex(s.log(), reason)):], `allow="slabd `)
		command, _, _ = strings.Cut(command, `"`)
		run(t, *binary, strings.Fields(strings.Replace(command, "FILE", filepath.Join(files, "other"), 1))...)
	}
	followLog("turned a client away")
	run(t, "qemu-img", "info", s.uri("private"))

	// So does that of a failed CHAP login, given the client's secret.
	check(t, os.WriteFile(filepath.Join(files, "other"), []byte("open-sesame-3"), 0o600))
	login := []string{"-i", initiator, "iscsi://web1%open-sesame-3@" + target + "/0"}
	if _, _, status := try(t, "iscsi-inq", login...); status == 0 {
		t.Error("a wrong secret got in")
	}
	followLog("CHAP user or secret matches no rule")
	run(t, "iscsi-inq", login...)
	if strings.Contains(s.log(), "sesame") {
		t.Error("the log has a secret")
	}
	s.stopAndCheck()
}

func TestALimitedVolumeHoldsUpNeitherOthersNorAStop(t *testing.T) {
	s := serveDefault(t, "disk0=64M", "slow=64M", "doomed=64M")
	for _, name := range []string{"slow", "doomed"} {
		s.slabd("volume", "set", name, "--max-iops", "1")
		for range 8 {
			c := s.attach(name)
			for range 128 {
				c.Send(nbdtest.Request(nbdwire.CmdRead, 0, 4096), nil)
			}
			c.Wait()
		}
	}
	fio(t, s, "--rw=randwrite --bs=128k --iodepth=32 --size=64m --fsync=16 --verify=crc32c")
	s.slabd("volume", "delete", "doomed", "--force", "--yes")
	s.stopAndCheck()
}
