//go:build interop

package interop

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/slabd/slabd/internal/nbdtest"
)

func TestTLS(t *testing.T) {
	authority := nbdtest.NewAuthority(t)
	pki := authority.Directory("server", "127.0.0.1")
	s := newServer(t, t.TempDir())
	s.flags = []string{
		"--tls-cert", filepath.Join(pki, "server-cert.pem"), "--tls-key", filepath.Join(pki, "server-key.pem"),
		"--tls-client-ca", filepath.Join(pki, "ca-cert.pem"), "--tls-required",
	}
	s.start("disk0=256M")
	s.slabd("volume", "allow", "disk0", "--tls-name", "writer")
	writer, reader := authority.Directory("client", "writer"), authority.Directory("client", "reader")
	forger := authority.Directory("client", "writer")
	forged := nbdtest.NewAuthority(t).Directory("client", "writer")
	run(t, "cp", filepath.Join(forged, "client-cert.pem"), filepath.Join(forged, "client-key.pem"), forger)
	uri := func(dir string) string { return "nbds://" + s.nbd + "/disk0?tls-certificates=" + dir }

	image := sparseImage(t, 1)
	run(t, "nbdcopy", "--flush", image, uri(writer))
	for _, refused := range []string{s.uri("disk0"), uri(reader), uri(forger), uri(pki)} {
		if _, _, status := try(t, "nbdinfo", "--size", refused); status == 0 {
			t.Errorf("%s got in", refused)
		}
	}
	eventually(t, "the log says why", func() bool { return strings.Contains(s.log(), "requires TLS") })
	if want := "slabd volume allow disk0 --from 127.0.0.1 --tls-name reader"; !strings.Contains(s.log(), want) {
		t.Errorf("the log lacks %q", want)
	}

	s.slabd("volume", "allow", "disk0", "--from", "127.0.0.1", "--tls-name", "reader", "--read-only")
	run(t, "nbdinfo", "--is", "read-only", uri(reader))
	run(t, "qemu-img", "compare", "--object", "tls-creds-x509,id=tls,endpoint=client,dir="+reader, "--image-opts",
		"driver=file,filename="+image, fmt.Sprintf("driver=nbd,host=127.0.0.1,port=%d,export=disk0,tls-creds=tls", s.tcpAddr().Port))
	s.stopAndCheck()
}
