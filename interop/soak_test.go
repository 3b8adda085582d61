//go:build interop && soak

package interop

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/slabd/slabd/server/api"
)

var soakFor = flag.Duration("soak", 2*time.Minute, "how long TestSoak goes on")

const (
	zones     = 8
	zoneBytes = 32 * mib
)

// soak is a pool of two tiers and a store, with a volume for each protocol.
// fio writes each zone of each with a pattern that names the round and the offset.
type soak struct {
	*server
	random *rand.Rand
	portal string
	// written is the round that each zone was last written in, or 0. frozen is the same for the snapshots.
	written, frozen [zones]int
	samples         []sample
}

type sample struct{ residentMiB, goroutines, indexMiB int64 }

func TestSoak(t *testing.T) {
	s := &soak{server: newServer(t, t.TempDir()), random: rand.New(rand.NewPCG(1, 1))}
	create := []string{"pool", "create", "--size", "256M", "--data", "2", "--parity", "1"}
	for _, tier := range []string{"ssd", "hdd"} {
		create = append(create, tier)
		for i := range 4 {
			create = append(create, filepath.Join(s.dir, fmt.Sprint(tier, i)))
		}
	}
	s.slabd(create...)
	s.flags = []string{"--iscsi", "127.0.0.1:0", "--cache", "32M"}
	s.start(fmt.Sprint("nbd=", zones*zoneBytes), fmt.Sprint("iscsi=", zones*zoneBytes))
	s.portal = s.pool().ISCSI
	s.flags[1] = s.portal
	s.slabd("cloud", "add", "store", "file://"+t.TempDir(), "--retention", "5s", "--repack-below", "50")
	s.slabd("backup", "schedule", "--every", "90s", "--keep", "2")
	s.slabd("volume", "set", "nbd", "--cooling", "40s", "--dedup", "on")
	s.slabd("volume", "set", "iscsi", "--tiering", "snapshot-only", "--cooling", "10s", "--layout", "60")

	// A restart would hide a leak, so the kills all come in the first third.
	start, kills, round := time.Now(), 0, 1
	for ; time.Since(start) < *soakFor; round++ {
		early := time.Since(start) < *soakFor/3
		if s.round(round); early && round%2 == 0 {
			s.killUnderLoad(round)
			kills++
		} else if !early {
			s.sample()
		}
	}
	s.verifyAll()
	t.Logf("%d rounds and %d kills", round-1, kills)
	s.expectLevel()
	s.stopAndCheck()
}

// job is fio on one zone of a volume or its snapshot. iSCSI is reached through qemu's initiator.
func (s *soak) job(ctx context.Context, name string, zone, round int, flags string) error {
	uri := s.uri(name)
	if strings.HasPrefix(name, "iscsi") {
		socket := filepath.Join(s.t.TempDir(), "s")
		args := []string{"--format", "raw", "--persistent", "--socket", socket, lunURL(s.portal, strings.Replace(name, "@", ":", 1))}
		if strings.Contains(name, "@") {
			args = append(args, "--read-only")
		}
		bridge := exec.Command("qemu-nbd", args...)
		bridge.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
		if err := bridge.Start(); err != nil {
			return err
		}
		defer func() { _, _ = bridge.Process.Kill(), bridge.Wait() }() // It may have ended by itself.
		uri = "nbd+unix:///?socket=" + socket
		for i := 0; i < 600 && exec.Command("nbdinfo", "--size", uri).Run() != nil; i++ {
			time.Sleep(50 * time.Millisecond)
		}
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	args := strings.Fields(fmt.Sprintf("--name=job --thread --ioengine=nbd --uri=%s --offset=%d --size=%d --bs=8k --iodepth=16 --randseed=%d "+
		"--verify=pattern --verify_pattern=0x%08x%%o --verify_fatal=1 --verify_state_save=0 %s", uri, zone*zoneBytes, zoneBytes, round, round, flags))
	if output, err := exec.CommandContext(ctx, "fio", args...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s, zone %d of round %d: %w\n%s", name, zone, round, err, output)
	}
	return nil
}

// onBoth starts a job on each volume, and returns the function that waits for them.
func (s *soak) onBoth(ctx context.Context, suffix string, zone, round int, flags string) (wait func() error) {
	var jobs sync.WaitGroup
	errs := make([]error, 2)
	for i, name := range []string{"nbd", "iscsi"} {
		jobs.Go(func() { errs[i] = s.job(ctx, name+suffix, zone, round, flags) })
	}
	return func() error {
		jobs.Wait()
		return errors.Join(errs...)
	}
}

func (s *soak) verify(suffix string, zone, round int) {
	if round > 0 {
		check(s.t, s.onBoth(s.t.Context(), suffix, zone, round, []string{"--rw=read", "--rw=randread"}[s.random.IntN(2)])())
	}
}

func (s *soak) verifyAll() {
	for zone := range zones {
		s.verify("", zone, s.written[zone])
	}
}

// round rewrites a zone while an operator is at work, and then verifies some others.
func (s *soak) round(round int) {
	zone := s.random.IntN(zones)
	wait := s.onBoth(s.t.Context(), "", zone, round, "--rw=randwrite --rate=,4m --fsync=128 --end_fsync=1")
	switch device := s.pool().Devices[s.random.IntN(8)].Path; s.random.IntN(4) {
	case 0:
		s.slabd("tier", []string{"nbd", "iscsi"}[s.random.IntN(2)], []string{"ssd", "hdd", "cloud"}[s.random.IntN(3)])
	case 1:
		s.slabd("wait")
		s.slabd("device", "fail", device)
		time.Sleep(time.Duration(s.random.IntN(6)) * time.Second)
		s.slabd("device", "add", device)
	case 2:
		s.slabd([]string{"gc", "scrub"}[s.random.IntN(2)])
	}
	check(s.t, wait())
	s.t.Logf("round %d has written zone %d", round, zone)
	s.written[zone] = round
	zone = s.random.IntN(zones)
	s.verify("", zone, s.written[zone])
	s.verify("@s", zone, s.frozen[zone])
	if round%5 == 0 {
		if round > 5 {
			s.slabd("snapshot", "delete", "--yes", "nbd@s")
			s.slabd("snapshot", "delete", "--yes", "iscsi@s")
		}
		s.slabd("snapshot", "create", "nbd@s", "iscsi@s")
		s.frozen = s.written
	}
}

// killUnderLoad expects all that was flushed to be there afterwards.
func (s *soak) killUnderLoad(round int) {
	zone := s.random.IntN(zones)
	s.written[zone] = 0
	ctx, cancel := context.WithCancel(s.t.Context())
	wait := s.onBoth(ctx, "", zone, round, "--rw=randwrite --rate=,8m --fsync=16 --do_verify=0")
	time.Sleep(time.Duration(1000+s.random.IntN(2000)) * time.Millisecond)
	s.kill()
	cancel()
	_ = wait() // The clients have been killed too.
	s.start()
	s.verifyAll()
}

func (s *soak) sample() {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.process.Pid))
	check(s.t, err)
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true, DialContext: func(context.Context, string, string) (net.Conn, error) {
		return net.Dial("unix", filepath.Join(s.dir, api.SocketName))
	}}}
	reply, err := client.Get("http://slabd/debug/pprof/goroutine?debug=1")
	check(s.t, err)
	profile, err := io.ReadAll(reply.Body)
	check(s.t, errors.Join(err, reply.Body.Close()))
	after := func(text []byte, label string) (n int64) {
		_, rest, _ := strings.Cut(string(text), label)
		_, err := fmt.Sscan(rest, &n)
		check(s.t, err)
		return n
	}
	var index int64
	files, err := os.ReadDir(filepath.Join(s.dir, "index"))
	check(s.t, err)
	for _, file := range files {
		var stat syscall.Stat_t
		if syscall.Stat(filepath.Join(s.dir, "index", file.Name()), &stat) == nil { // It may be gone already.
			index += stat.Blocks * 512
		}
	}
	s.samples = append(s.samples, sample{after(status, "VmRSS:") >> 10, after(profile, "total"), index / mib})
}

// expectLevel compares the peaks of the two halves of the time without restarts.
func (s *soak) expectLevel() {
	peak := func(samples []sample) (p sample) {
		for _, next := range samples {
			p = sample{max(p.residentMiB, next.residentMiB), max(p.goroutines, next.goroutines), max(p.indexMiB, next.indexMiB)}
		}
		return p
	}
	first, second := peak(s.samples[:len(s.samples)/2]), peak(s.samples[len(s.samples)/2:])
	s.t.Logf("peaks: %+v, and then %+v", first, second)
	if second.residentMiB > first.residentMiB*5/4+16 || second.goroutines > first.goroutines*5/4+16 || second.indexMiB > first.indexMiB*5/4+16 {
		s.t.Errorf("something grows: %v", s.samples)
	}
}
