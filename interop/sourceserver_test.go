//go:build interop

package interop

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/slabd/slabd/internal/nbdtest"
)

// array is a server of somebody else's that serves an image, and that a test kills and starts at will.
type array struct {
	url, network, endpoint string
	start, kill            func()
	signal                 func(os.Signal)
}

// daemon runs a program that listens at an endpoint. Its start returns once it does.
func daemon(t *testing.T, url, network, endpoint string, command ...string) array {
	t.Helper()
	var cmd *exec.Cmd
	a := array{url: url, network: network, endpoint: endpoint, signal: func(s os.Signal) { check(t, cmd.Process.Signal(s)) }}
	a.kill = func() {
		if cmd != nil {
			check(t, cmd.Process.Kill())
			_, cmd = cmd.Wait(), nil // It was killed.
		}
	}
	a.start = func() {
		if network == "unix" {
			check(t, os.RemoveAll(endpoint))
		}
		cmd = exec.Command(command[0], command[1:]...)
		cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
		check(t, cmd.Start())
		eventually(t, command[0]+" listens", func() bool {
			socket, err := net.Dial(network, endpoint)
			return err == nil && socket.Close() == nil
		})
	}
	t.Cleanup(a.kill)
	return a
}

func sparePort(t *testing.T) (endpoint, port string) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	check(t, listener.Close())
	_, port, err = net.SplitHostPort(listener.Addr().String())
	check(t, err)
	return listener.Addr().String(), port
}

func nbdkitArray(t *testing.T, image string) array {
	endpoint, port := sparePort(t)
	return daemon(t, "nbd://"+endpoint, "tcp", endpoint, "nbdkit", "-f", "-i", "127.0.0.1", "-p", port, "file", image)
}

// strictArray wants TLS with a client certificate, and fails requests that are not 4 to 64 KiB.
func strictArray(t *testing.T, image string) array {
	authority, socket := nbdtest.NewAuthority(t), filepath.Join(t.TempDir(), "s")
	url := "nbds+unix:///?socket=" + socket + "&tls-hostname=127.0.0.1&tls-certificates=" + authority.Directory("client", "host")
	return daemon(t, url, "unix", socket, "nbdkit", "-f", "-U", socket,
		"--tls=require", "--tls-verify-peer", "--tls-certificates="+authority.Directory("server", "127.0.0.1"),
		"--filter=blocksize-policy", "file", image, "blocksize-minimum=4096", "blocksize-maximum=64K", "blocksize-error-policy=error")
}

func qemuArray(t *testing.T, image string) array {
	endpoint, port := sparePort(t)
	return daemon(t, "nbd://"+endpoint+"/disk", "tcp", endpoint,
		"qemu-nbd", "--persistent", "--format", "raw", "--discard", "unmap", "--bind", "127.0.0.1", "--port", port, "--export-name", "disk", image)
}

// tgtArray wants mutual CHAP, and digests.
func tgtArray(t *testing.T, image string) array {
	const target = "iqn.2026-12.test:disk"
	endpoint, port := sparePort(t)
	dir := t.TempDir()
	control := "TGT_IPC_SOCKET=" + filepath.Join(dir, "c")
	for user, secret := range map[string]string{"host": "the host's secret", "array": "the array's secret"} {
		check(t, os.WriteFile(filepath.Join(dir, user), []byte(secret), 0o600))
	}
	url := fmt.Sprintf("iscsi://%s/%s/1?chap-user=host&chap-secret-file=%s/host&mutual-chap-user=array&mutual-chap-secret-file=%[3]s/array", endpoint, target, dir)
	a := daemon(t, url, "tcp", endpoint, "env", control, "tgtd", "-f", "--iscsi", "portal=127.0.0.1:"+port)
	start := a.start
	a.start = func() {
		start()
		admin := func(mode, op string, args ...string) {
			run(t, "env", append([]string{control, "tgtadm", "--lld", "iscsi", "--mode", mode, "--op", op, "--tid", "1"}, args...)...)
		}
		eventually(t, "tgtd takes orders", func() bool {
			_, _, status := try(t, "env", control, "tgtadm", "--mode", "system", "--op", "show")
			return status == 0
		})
		admin("target", "new", "--targetname", target)
		admin("logicalunit", "new", "--lun", "1", "--backing-store", image)
		admin("logicalunit", "update", "--lun", "1", "--params", "thin_provisioning=1")
		admin("target", "update", "--name", "HeaderDigest", "--value", "CRC32C")
		admin("target", "update", "--name", "DataDigest", "--value", "CRC32C")
		for _, account := range [][]string{{"--user", "host"}, {"--user", "array", "--outgoing"}} {
			run(t, "env", control, "tgtadm", "--lld", "iscsi", "--mode", "account", "--op", "new", "--user", account[1], "--password", "the "+account[1]+"'s secret")
			admin("account", "bind", account...)
		}
		admin("target", "bind", "--initiator-address", "127.0.0.1")
	}
	return a
}

// slabdArray serves a copy of the image, and copies it back whenever it starts again.
func slabdArray(overISCSI bool) func(*testing.T, string) array {
	return func(t *testing.T, image string) array {
		info, err := os.Stat(image)
		check(t, err)
		s, portal := serveISCSI(t, fmt.Sprint("disk0=", info.Size()))
		run(t, "nbdcopy", "--flush", image, s.uri("disk0"))
		a := array{url: s.uri("disk0"), network: "tcp", endpoint: s.nbd, kill: s.kill, start: func() {
			if !s.running() {
				s.start()
				run(t, "nbdcopy", s.uri("disk0"), image)
			}
		}}
		if overISCSI {
			a.url, a.endpoint = lunURL(portal, "disk0"), portal
		}
		return a
	}
}
