//go:build interop

package interop

import (
	"strings"
	"testing"
)

// fio runs a job on disk0, and fails unless it read something back.
func fio(t *testing.T, s *server, flags string) {
	t.Helper()
	args := []string{
		"--name=job", "--ioengine=nbd", "--uri=" + s.uri("disk0"), "--randseed=1", "--group_reporting", "--output-format=json",
		"--verify_fatal=1", "--verify_state_save=0", "--aux-path=" + t.TempDir(),
	}
	output := run(t, "fio", append(args, strings.Fields(flags)...)...)
	job := decode[struct {
		Jobs []struct {
			Error int
			Read  struct {
				Bytes int64 `json:"io_bytes"`
			}
		}
	}](t, output[max(0, strings.Index(output, "{")):]).Jobs[0]
	if job.Error != 0 || job.Read.Bytes == 0 {
		t.Errorf("fio %s: %+v", flags, job)
	}
}

func TestFioVerify(t *testing.T) {
	eachTransport(t, func(t *testing.T, s *server) {
		for _, job := range []string{
			"--rw=randwrite --bs=4k --iodepth=32 --size=64m --fsync=512",
			"--rw=randrw --bsrange=512-256k --iodepth=16 --size=128m --verify_backlog=64",
			"--rw=randwrite --bs=1000 --offset=777 --iodepth=32 --size=8m",
			"--rw=write --bs=70001 --offset=1 --iodepth=8 --size=64m",
			"--rw=write --bs=32m --iodepth=4 --size=256m",
			"--rw=randwrite --bs=16k --iodepth=16 --size=32m --numjobs=4 --offset_increment=32m",
		} {
			fio(t, s, job+" --verify=crc32c")
		}
	})
}

func TestFioTrim(t *testing.T) {
	s := serveDefault(t, "disk0=64M")
	fio(t, s, "--rw=write --bs=1m --size=64m --verify=crc32c")
	run(t, "fio", "--name=trim", "--ioengine=nbd", "--uri="+s.uri("disk0"), "--rw=randtrim", "--bs=6k", "--iodepth=16", "--offset=6m", "--size=48m")
	s.slabd("wait")
	expectData(t, mappedData(t, s.uri("disk0")), []span{{0, 6 * mib}, {54 * mib, 10 * mib}})
	fio(t, s, "--rw=read --bs=1m --offset=6m --size=48m --verify=pattern --verify_pattern=0")
	fio(t, s, "--rw=read --bs=1m --size=6m --verify=crc32c")
	fio(t, s, "--rw=read --bs=1m --offset=54m --size=10m --verify=crc32c")
	s.stopAndCheck()
}
