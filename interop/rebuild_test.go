//go:build interop

package interop

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/slabd/slabd/server/api"
)

func TestFioVerifiesWhileDevicesFail(t *testing.T) {
	var files, devices []string
	for range 9 {
		file := sparseFile(t, 128*mib)
		device, _ := loopDevice(t, file)
		files, devices = append(files, file), append(devices, device)
	}
	s := newServer(t, t.TempDir())
	s.slabd(append([]string{"pool", "create", "--data", "4", "--parity", "2", "ssd"}, devices[:8]...)...)
	s.start("disk0=96M")
	// The second half lies still, so only a rebuild can keep it.
	const still = "--bs=256k --offset=48m --size=48m --verify=crc32c"
	fio(t, s, "--rw=write "+still)
	s.slabd("wait")
	stop := verifyUntilStopped(t, s)

	alive := func() api.Status {
		p := s.pool()
		if p.Health == "failed" {
			t.Fatalf("the pool has failed: %s", p.Problem)
		}
		return p
	}
	unplug := func(i int) {
		check(t, os.Truncate(files[i], 0))
		run(t, "losetup", "--set-capacity", devices[i])
		eventually(t, "the device is out", func() bool {
			return slices.ContainsFunc(alive().Devices, func(d api.Device) bool { return d.Path == devices[i] && d.State != "online" })
		})
	}
	rebuilt := func() bool { p := alive(); return p.Health == "ok" && p.Survives == 2 }
	unplug(0)
	unplug(1)
	eventually(t, "parity is rebuilt", rebuilt)
	s.slabd("device", "replace", devices[0], devices[8])
	unplug(2)
	eventually(t, "parity is rebuilt again", rebuilt)

	// Damage to the backing file is on the media only: the loop device's page cache still has the good bytes.
	run(t, "dd", "if="+devices[3], "of=/dev/null", "bs=1M")
	for offset := int64(8 * mib); offset < 120*mib; offset += 4 * mib {
		media, err := os.OpenFile(files[3], os.O_WRONLY, 0)
		check(t, err)
		_, err = media.WriteAt(bytes.Repeat([]byte("rubbish!"), 512), offset)
		check(t, errors.Join(err, media.Close()))
	}
	if found := decode[api.ScrubResult](t, s.slabd("scrub", "--json")); found.RepairedBytes == 0 || found.LostBytes > 0 {
		t.Errorf("scrub: %+v", found)
	}
	stop()
	fio(t, s, "--rw=read "+still)
	s.stopAndCheck()
}

// verifyUntilStopped has fio write and verify the first half of disk0.
func verifyUntilStopped(t *testing.T, s *server) (stop func()) {
	var output bytes.Buffer
	cmd := exec.CommandContext(t.Context(), "fio", "--name=job", "--thread", "--ioengine=nbd", "--uri="+s.uri("disk0"), "--output-format=json",
		"--rw=randwrite", "--bs=16k", "--iodepth=8", "--size=48m", "--rate=8m", "--fsync=64", "--time_based", "--runtime=10m",
		"--verify=crc32c", "--verify_backlog=256", "--verify_fatal=1", "--verify_state_save=0", "--aux-path="+t.TempDir())
	cmd.Stdout, cmd.Stderr = &output, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	check(t, cmd.Start())
	eventually(t, "fio is attached", func() bool { return decode[[]api.Volume](t, s.slabd("volume", "list", "--json"))[0].Attached > 0 })
	return func() {
		check(t, cmd.Process.Signal(os.Interrupt))
		if err := cmd.Wait(); err != nil && cmd.ProcessState.ExitCode() != 128 { // 128 is fio's status after a signal
			t.Fatalf("fio: %v\n%s", err, &output)
		}
		type direction struct {
			Bytes      int64                       `json:"io_bytes"`
			Completion struct{ Max time.Duration } `json:"clat_ns"`
		}
		job := decode[struct {
			Jobs []struct {
				Error       int
				Read, Write direction
				Sync        struct {
					Latency struct{ Max time.Duration } `json:"lat_ns"`
				}
			}
		}](t, output.String()[max(0, strings.Index(output.String(), "{")):]).Jobs[0]
		if job.Error != 0 || job.Read.Bytes == 0 || job.Write.Bytes == 0 {
			t.Errorf("fio: %+v", job)
		}
		t.Logf("fio wrote %d MiB and verified %d MiB; the longest read took %v, write %v, flush %v",
			job.Write.Bytes/mib, job.Read.Bytes/mib, job.Read.Completion.Max, job.Write.Completion.Max, job.Sync.Latency.Max)
	}
}
