//go:build interop

package interop

import (
	"path/filepath"
	"testing"
)

func eachTransport(t *testing.T, test func(t *testing.T, s *server)) {
	for _, transport := range []string{"tcp", "unix"} {
		t.Run(transport, func(t *testing.T) {
			s := newServer(t, t.TempDir())
			if transport == "unix" {
				s.nbd = "unix:" + filepath.Join(t.TempDir(), "nbd")
			}
			s.start("disk0=256M")
			test(t, s)
			s.stopAndCheck()
		})
	}
}

type exportInfo struct {
	Name      string `json:"export-name"`
	Size      int64  `json:"export-size"`
	Contexts  []string
	Minimum   int `json:"block_size_minimum"`
	Preferred int `json:"block_size_preferred"`
	Maximum   int `json:"block_size_maximum"`
}

func nbdinfo(t *testing.T, args ...string) []exportInfo {
	t.Helper()
	return decode[struct{ Exports []exportInfo }](t, run(t, "nbdinfo", append(args, "--json")...)).Exports
}

func mappedData(t *testing.T, uri string) (data []span) {
	t.Helper()
	for _, e := range decode[[]struct{ Offset, Length, Type int64 }](t, run(t, "nbdinfo", "--map", "--json", uri)) {
		if e.Type == 0 {
			data = append(data, span{e.Offset, e.Length})
		}
	}
	return data
}

func TestNbdinfo(t *testing.T) {
	eachTransport(t, func(t *testing.T, s *server) {
		e := nbdinfo(t, s.uri(""))[0]
		if e.Name != "disk0" || e.Size != 256*mib || e.Minimum != 1 || e.Preferred != 4096 || e.Maximum != 32*mib ||
			len(e.Contexts) != 1 || e.Contexts[0] != "base:allocation" {
			t.Errorf("the default export is %+v", e)
		}
		for _, ability := range []string{"cache", "df", "fast-zero", "flush", "fua", "multi-conn", "structured-reply", "trim", "write", "zero"} {
			run(t, "nbdinfo", "--can", ability, s.uri("disk0"))
		}

		s.slabd("volume", "create", "vast", "256T")
		s.slabd("volume", "resize", "disk0", "1G")
		if list := nbdinfo(t, "--list", s.uri("")); len(list) != 2 || list[0].Size != 1<<30 || list[1].Name != "vast" || list[1].Size != 256<<40 {
			t.Errorf("the list is %+v", list)
		}
		for _, name := range []string{"", "nosuch"} {
			if _, _, status := try(t, "nbdinfo", "--size", s.uri(name)); status != 1 {
				t.Errorf("export %q: exit status %d", name, status)
			}
		}
	})
}

func TestNbdcopy(t *testing.T) {
	eachTransport(t, func(t *testing.T, s *server) {
		uri := s.uri("disk0")
		expectData(t, mappedData(t, uri), nil)
		// The second copy overwrites the first, with the longest requests.
		for seed, size := range []string{"262144", "33554432"} {
			image, back := sparseImage(t, uint64(seed)), filepath.Join(t.TempDir(), "back")
			flags := []string{"--connections=4", "--threads=4", "--request-size=" + size, "--queue-size=67108864"}
			run(t, "nbdcopy", append(flags, "--flush", image, uri)...)
			expectData(t, mappedData(t, uri), imageData)
			run(t, "nbdcopy", append(flags, uri, back)...)
			run(t, "cmp", image, back)
			if got := allocatedBytes(t, back); got > imageBytes/4 {
				t.Errorf("the copy is not sparse: it takes %d bytes", got)
			}
		}
		empty := sparseFile(t, imageBytes)
		run(t, "nbdcopy", empty, uri)
		expectData(t, mappedData(t, uri), nil)
		compare(t, empty, uri)
	})
}
