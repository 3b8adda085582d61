//go:build interop

package interop

import (
	"path/filepath"
	"strings"
	"testing"
)

func TestQemuImg(t *testing.T) {
	eachTransport(t, func(t *testing.T, s *server) {
		uri, image := s.uri("disk0"), sparseImage(t, 1)
		run(t, "qemu-io", "-f", "raw", "-c", "write -P 9 0 100M", uri)
		run(t, "qemu-img", "convert", "-n", "-W", "-f", "raw", "-O", "raw", image, uri)
		compare(t, image, uri)

		var data []span
		for _, e := range decode[[]struct {
			Start, Length int64
			Zero          bool
		}](t, run(t, "qemu-img", "map", "-f", "raw", "--output=json", uri)) {
			if !e.Zero {
				data = append(data, span{e.Start, e.Length})
			}
		}
		expectData(t, data, imageData)

		qcow := filepath.Join(t.TempDir(), "back.qcow2")
		run(t, "qemu-img", "convert", "-f", "raw", "-O", "qcow2", uri, qcow)
		run(t, "qemu-img", "compare", "-f", "raw", "-F", "qcow2", image, qcow)

		if _, stderr, _ := try(t, "qemu-img", "info", s.uri("nosuch")); !strings.Contains(stderr, "choose from disk0") {
			t.Errorf("a wrong name is explained as %q", stderr)
		}
	})
}

func TestQemuIOAtOddOffsetsSurvivesAKill(t *testing.T) {
	s := serveDefault(t, "disk0=64M")
	qemuIO := func(commands ...string) {
		args := []string{"-f", "raw", "--discard=unmap", "--cache=writeback", s.uri("disk0")}
		for _, command := range commands {
			args = append(args, "-c", command)
		}
		run(t, "qemu-io", args...)
	}
	qemuIO("write -P 1 0 40M", "write -f -P 2 3584 1024", "write -P 3 8191 3", "write -z 20000 50001", "write -z -u 1M 1M", "discard 4M 33M", "flush")
	s.kill()
	s.start()
	qemuIO("read -P 1 0 3584", "read -P 2 3584 1024", "read -P 1 4608 3583", "read -P 3 8191 3", "read -P 1 8194 11806",
		"read -P 0 20000 50001", "read -P 1 70001 978575", "read -P 0 1M 1M", "read -P 1 2M 2M", "read -P 0 4M 33M", "read -P 1 37M 3M")
	s.stopAndCheck()
}
