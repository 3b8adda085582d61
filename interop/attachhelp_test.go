//go:build interop

package interop

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/slabd/slabd/internal/nbdtest"
)

type recipes struct {
	NBDClient []string `json:"nbd_client"`
	OpenISCSI []string `json:"open_iscsi"`
	QEMU      []string `json:"qemu"`
}

func (s *server) recipes(name string) recipes {
	return decode[recipes](s.t, s.slabd("attach-help", name, "--json"))
}

func serveSmall(t *testing.T, flags ...string) *server {
	s := newServer(t, t.TempDir())
	s.flags = flags
	s.slabd("pool", "create", "--size", "64M", filepath.Join(s.dir, "device"))
	s.start()
	s.slabd("volume", "create", "db", "8M", "--sector", "4096")
	s.slabd("snapshot", "create", "db@one")
	return s
}

func TestAttachHelpForQEMU(t *testing.T) {
	t.Parallel()
	authority := nbdtest.NewAuthority(t)
	ours, theirs := authority.Directory("server", "slabd"), authority.Directory("client", "web1")
	for _, flags := range [][]string{
		nil,
		{"--nbd", "unix:" + filepath.Join(t.TempDir(), "a, b")},
		{"--nbd", "off", "--iscsi", "127.0.0.1:0"},
		{"--tls-cert", ours + "/server-cert.pem", "--tls-key", ours + "/server-key.pem", "--tls-required"},
	} {
		s := serveSmall(t, flags...)
		for _, name := range []string{"db", "db@one"} {
			commands := strings.ReplaceAll(strings.Join(s.recipes(name).QEMU, "\n"), "/etc/pki/slabd", theirs)
			if output := run(t, "bash", "-ec", commands+" -S -nodefaults -display none -monitor stdio <<<quit"); !strings.Contains(output, "virtual size: 8 MiB") {
				t.Errorf("%s\ngave\n%s", commands, output)
			}
		}
		s.kill()
	}
}

func TestAttachHelpForLinux(t *testing.T) {
	t.Parallel()
	s, dir := serveSmall(t, "--iscsi", "127.0.0.1:0"), t.TempDir()
	nbd := s.recipes("db").NBDClient
	s.slabd("clone", "db@one", "private")
	s.slabd("snapshot", "create", "private@one")
	write := func(name, text string) error { return os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600) }
	check(t, errors.Join(write("chap.secret", "the initiator's\n"), write("target-chap.secret", "the target's own\n")))
	s.slabd("volume", "allow", "private", "--chap-user", "guest", "--chap-secret-file", dir+"/chap.secret",
		"--target-chap-user", "slabd", "--target-chap-secret-file", dir+"/target-chap.secret")
	check(t, write("commands", strings.Join(append(nbd, s.recipes("private@one").OpenISCSI...), "\n")))
	g := boot(t, dir, "attach.sh")
	<-g.ended
	check(t, g.err)
}
