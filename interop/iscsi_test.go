//go:build interop

package interop

import (
	"bytes"
	"math/big"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/slabd/slabd/internal/iscsitest"
	"github.com/slabd/slabd/internal/nbdtest"
	"github.com/slabd/slabd/internal/nbdwire"
)

const targetPrefix = "iqn.2026-12.local.slabd:"

// serveISCSI serves the default pool over both protocols. The portal stays the
// same across restarts.
func serveISCSI(t *testing.T, volumes ...string) (s *server, portal string) {
	t.Helper()
	s = newServer(t, t.TempDir())
	s.flags = []string{"--iscsi", "127.0.0.1:0"}
	s.start(volumes...)
	portal = s.pool().ISCSI
	s.flags = []string{"--iscsi", portal}
	return s, portal
}

func lunURL(portal, volume string) string {
	return "iscsi://" + portal + "/" + targetPrefix + volume + "/0"
}

func logIn(t *testing.T, portal, volume string) *iscsitest.Client {
	t.Helper()
	return iscsitest.Attach(t, portal, iscsitest.Login{Target: targetPrefix + volume, Keys: "InitialR2T=No DataDigest=CRC32C"})
}

func expectSectors(t *testing.T, c *iscsitest.Client, lba int, want []byte) {
	t.Helper()
	if !bytes.Equal(c.Expect(iscsitest.Good, iscsitest.Read(lba, len(want)/512)), want) {
		t.Fatalf("the %d bytes at sector %d are wrong", len(want), lba)
	}
}

// wrongTests are those of the suite that docs/iscsi.md shows to be at fault.
var wrongTests = []string{"SCSI.GetLBAStatus.UnmapSingle", "iSCSI.iSCSITMF.LUNResetSimpleAsync"}

func TestISCSIConformance(t *testing.T) {
	s, portal := serveISCSI(t, "disk0=1G")
	report, stderr, _ := try(t, "./iscsi-conformance", lunURL(portal, "disk0"), lunURL(portal, "disk0"))
	t.Log(report, stderr)
	var passed int
	for line := range strings.Lines(report) {
		if words := strings.Fields(line); words[0] == "failed" && !slices.Contains(wrongTests, words[1]) {
			t.Error(line)
		} else if words[1] == "passed," {
			passed = decode[int](t, words[0])
		}
	}
	if passed < 200 {
		t.Errorf("only %d tests passed", passed)
	}

	// These two need another kind of unit.
	s.slabd("snapshot", "create", "disk0@now")
	s.slabd("volume", "create", "large", "64M", "--sector", "4096")
	for test, volume := range map[string]string{"SCSI.ReadOnly": "disk0:now", "SCSI.GetLBAStatus": "large"} {
		output := run(t, "iscsi-test-cu", "--dataloss", "-v", "-t", test, lunURL(portal, volume))
		if _, body, ran := strings.Cut(output, "Test: "); !ran || strings.Contains(body, "FAILED") || strings.Contains(body, "SKIPPED") {
			t.Error(output)
		}
	}
	s.stopAndCheck()
}

func TestISCSIQemuImg(t *testing.T) {
	s, portal := serveISCSI(t, "disk0=256M", "copy=256M")
	url, image := lunURL(portal, "disk0"), sparseImage(t, 1)
	run(t, "qemu-io", "-f", "raw", "-c", "write -P 9 0 100M", url)
	run(t, "qemu-img", "convert", "-n", "-W", "-t", "writeback", "-f", "raw", "-O", "raw", image, url)
	s.kill()
	s.start()
	compare(t, image, url)
	compare(t, image, s.uri("disk0"))
	expectData(t, mappedData(t, s.uri("disk0")), imageData)

	used := func() int64 {
		s.slabd("wait")
		s.slabd("gc")
		return s.pool().Tiers.SSD.UsedBytes
	}
	before := used()
	run(t, "qemu-img", "convert", "-C", "-n", "-f", "raw", "-O", "raw", url, lunURL(portal, "copy"))
	compare(t, image, lunURL(portal, "copy"))
	if grown := used() - before; grown > 4*mib {
		t.Errorf("EXTENDED COPY took %d MiB, so it shared no blocks", grown/mib)
	}
	s.stopAndCheck()
}

func TestISCSIReservationsShutOutNBDAcrossAKill(t *testing.T) {
	s, portal := serveISCSI(t, "disk0=64M")
	c, data := logIn(t, portal, "disk0"), nbdtest.Noise(1, 34*512)
	const register, reserve, clearAll, writeExclusive, aptpl = 0, 1, 3, 1, 1
	c.Expect(iscsitest.Good, iscsitest.ReserveOut(register, 0, 0, 7, aptpl))
	c.Expect(iscsitest.Good, iscsitest.ReserveOut(reserve, writeExclusive, 7, 0, 0))
	fua := iscsitest.Write(3, data)
	fua.CDB[1] = 0x08
	c.Expect(iscsitest.Good, fua)
	s.kill()
	s.start()

	nbd := s.attach("disk0")
	if errno := writeMiB(nbd, 0); errno != nbdwire.EPERM {
		t.Errorf("a write over NBD got %v", errno)
	}
	iscsitest.Attach(t, portal, iscsitest.Login{Target: targetPrefix + "disk0", ISID: 2}).Expect(iscsitest.Conflict, iscsitest.Write(0, data))
	c = logIn(t, portal, "disk0")
	expectSectors(t, c, 3, data)
	c.Expect(iscsitest.Good, iscsitest.ReserveOut(clearAll, 0, 7, 0, 0))
	mustWriteMiBs(t, nbd, 0, 1)
	s.stopAndCheck()
}

// A counter shares its block with a sector that NBD keeps writing.
func TestISCSICompareAndWriteAgainstNBD(t *testing.T) {
	s, portal := serveISCSI(t, "disk0=64M")
	const hosts, turns = 3, 80
	t.Run("race", func(t *testing.T) {
		for isid := range byte(hosts) {
			t.Run("iSCSI", func(t *testing.T) {
				t.Parallel()
				c := iscsitest.Attach(t, portal, iscsitest.Login{Target: targetPrefix + "disk0", ISID: isid})
				for done := 0; done < turns; {
					swap := &iscsitest.Command{CDB: iscsitest.Hex("8900 %016x 00000001", 0), Out: bytes.Repeat(c.Expect(iscsitest.Good, iscsitest.Read(0, 1)), 2)}
					swap.Out[512]++
					if c.Finish(c.Start(swap)); swap.Outcome == iscsitest.Good {
						done++
					} else if swap.Outcome != 0x0e_1d_00 {
						t.Fatalf("got %xh", swap.Outcome)
					}
				}
			})
		}
		t.Run("NBD", func(t *testing.T) {
			t.Parallel()
			c := nbdtest.Attach(t, s.tcpAddr(), "disk0", nbdtest.Structured)
			for i := range uint64(1000) {
				data := nbdtest.Noise(i, 512)
				if c.WriteAt(512, data); !bytes.Equal(c.ReadAt(512, 512), data) {
					t.Fatal("a write was undone")
				}
			}
		})
	})
	expectSectors(t, logIn(t, portal, "disk0"), 0, []byte{hosts * turns, 511: 0})
	s.stopAndCheck()
}

func TestISCSILargestCommandsBesidePings(t *testing.T) {
	s, portal := serveISCSI(t, "disk0=1G")
	c, sector := logIn(t, portal, "disk0"), nbdtest.Noise(1, 512)
	limits := c.Expect(iscsitest.Good, &iscsitest.Command{CDB: iscsitest.Hex("1201 b0 0040"), In: 64})
	number := func(b []byte) int { return int(new(big.Int).SetBytes(b).Int64()) }
	mostSame, mostUnmapped := number(limits[36:44]), number(limits[20:24])

	same := c.Start(&iscsitest.Command{CDB: iscsitest.Hex("9300 %016x %08x", 1, mostSame), Out: sector})
	c.Ping("before the command ends")
	c.Await(iscsitest.Good, same)
	for lba := 1; lba < mostSame; lba += 16384 {
		expectSectors(t, c, lba, bytes.Repeat(sector, 16384))
	}
	expectSectors(t, c, mostSame+1, make([]byte, 512))
	c.Expect(iscsitest.Good, &iscsitest.Command{
		CDB: iscsitest.Hex("4200 00000000 00 0018"), Out: iscsitest.Hex("0016 0010 00000000 %016x %08x 00000000", 2, mostUnmapped),
	})
	expectSectors(t, c, 1, slices.Concat(sector, make([]byte, mib)))
	expectData(t, mappedData(t, s.uri("disk0")), []span{{0, 4096}})
	s.stopAndCheck()
}

func TestISCSIVolumesComeGrowFillAndGo(t *testing.T) {
	s := newServer(t, t.TempDir())
	s.slabd("pool", "create", "--size", "64M", filepath.Join(t.TempDir(), "device"))
	s.flags = []string{"--iscsi", "0.0.0.0:0"}
	s.start()
	_, port, err := net.SplitHostPort(s.pool().ISCSI)
	check(t, err)
	portal := "127.0.0.2:" + port
	s.slabd("volume", "create", "new", "512M")
	if list := run(t, "iscsi-ls", "iscsi://"+portal); !strings.Contains(list, targetPrefix+"new Portal:"+portal+",1") {
		t.Errorf("discovery gave %q", list)
	}

	c := logIn(t, portal, "new")
	s.slabd("volume", "resize", "new", "1G")
	c.Expect(0x06_2a_09, &iscsitest.Command{})
	capacity := c.Expect(iscsitest.Good, &iscsitest.Command{CDB: iscsitest.Hex("9e10 %016x 0000000e", 0), In: 14})
	if !bytes.Equal(capacity, iscsitest.Hex("%016x 00000200 00 03", 1<<30/512-1)) {
		t.Errorf("the capacity is %x", capacity)
	}

	w := new(iscsitest.Command)
	for i := 0; w.Outcome == iscsitest.Good; i++ {
		w = c.Start(iscsitest.Write(i*mib/512, nbdtest.Noise(uint64(i), mib)))
		c.Finish(w)
	}
	if w.Outcome != 0x07_27_07 {
		t.Errorf("a full pool gave %06xh", w.Outcome)
	}
	expectSectors(t, c, 0, nbdtest.Noise(0, mib))

	s.slabd("volume", "delete", "new", "--force", "--yes")
	c.Expect(0x06_3f_0e, &iscsitest.Command{})
	c.Expect(0x05_25_00, iscsitest.Read(0, 1))
	s.stopAndCheck()
}
