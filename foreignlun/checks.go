package foreignlun

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"

	"github.com/slabd/slabd/foreignlun/internal/address"
	"github.com/slabd/slabd/internal/shell"
	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/raid"
)

func (c *candidate) unfit(format string, args ...any) error {
	return refuse(layout.ErrInvalid, "%s: %w", c.address.Text, fmt.Errorf(format, args...))
}

// overlaps reports whether a location is known to share bytes with the candidate, without opening either.
func (c *candidate) overlaps(location string) bool {
	return SameAddress(c.address.Text, location) ||
		c.address.Kind == address.Local && !IsRemote(location) && raid.CheckDistinct([]string{c.address.Text, location}) != nil
}

// checkNewLocation comes before connecting, which a server that takes one client would leave unanswered.
func (c *candidate) checkNewLocation() error {
	return c.checkUnlike(func(at *whereabouts) bool { return c.overlaps(at.location()) })
}

func (c *candidate) checkNewDisk() error {
	return c.checkUnlike(func(at *whereabouts) bool { return sameDisk(c.disk.Description(), at.description()) })
}

func (c *candidate) checkUnlike(same func(*whereabouts) bool) error {
	for _, info := range c.sources.pool.Sources() {
		l := c.sources.find(info.ID)
		if l == nil || l == c.replaces || !same(l.at.Load()) {
			continue
		}
		text := c.address.Text + " is already imported"
		if location := l.at.Load().address.Text; location != c.address.Text {
			text += " under the name " + location
		}
		if info.Volume == "" {
			return refuse(layout.ErrExists, "%s: its volume is gone, but others still read from it", text)
		}
		return refuse(layout.ErrExists, "%s, as volume %q", text, info.Volume)
	}
	return nil
}

func (c *candidate) checkNoDevice() error {
	for _, d := range c.sources.pool.Status().Devices {
		if c.overlaps(d.Path) {
			return c.unfit("it is one of the pool's own devices, which `slabd device list` shows as %s", d.Path)
		}
	}
	return nil
}

// checkLabel finds the pool's devices under any name. A volume may hold part of another pool, but does not begin so.
func (c *candidate) checkLabel() error {
	d := deviceOn(c.disk, c.address)
	if labelled, err := raid.HasLabel(d); !labelled {
		return err
	}
	id, err := hex.DecodeString(c.sources.pool.Status().ID)
	if err != nil {
		return err
	}
	page := make([]byte, pageBytes)
	for _, offset := range []int64{0, d.size - pageBytes} {
		if err := d.Read(page, offset); err != nil {
			return err
		}
		if bytes.Contains(page, id) {
			return c.unfit("it bears this pool's label, so it is one of the pool's own devices, or a copy of one")
		}
	}
	if c.replaces != nil {
		return nil
	}
	return c.unfit("it is a device of another slabd pool: serve that pool, and import its volumes")
}

func (c *candidate) checkNotServedHere() error {
	d := c.disk.Description()
	for _, listener := range c.listeners {
		if path, isUnix := strings.CutPrefix(listener, "unix:"); isUnix && sameFile(path, c.address.Endpoint) || reaches(d.Local, d.Peer, listener) {
			return c.unfit("it is served by this very server: use `slabd clone` to copy a volume")
		}
	}
	return nil
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

// reaches reports whether a TCP connection from this machine ends at a listener on it.
func reaches(local, peer net.Addr, listener string) bool {
	from, _ := local.(*net.TCPAddr)
	to, _ := peer.(*net.TCPAddr)
	host, port, err := net.SplitHostPort(listener)
	if from == nil || to == nil || err != nil || port != fmt.Sprint(to.Port) {
		return false
	}
	if ip, err := netip.ParseAddr(host); err == nil && !ip.IsUnspecified() {
		return to.IP.Equal(ip.AsSlice())
	}
	return to.IP.IsLoopback() || to.IP.Equal(from.IP)
}

// imageFormats are the files that hold a disk and are none. Each has the name that qemu gives it.
var imageFormats = []struct {
	name, qemu, magic string
	offset            int
}{
	{"qcow2", "qcow2", "QFI\xfb", 0},
	{"VMDK", "vmdk", "KDMV", 0},
	{"VMDK", "vmdk", "COWD", 0},
	{"VMDK", "vmdk", "# Disk DescriptorFile", 0},
	{"VHDX", "vhdx", "vhdxfile", 0},
	{"VHD", "vpc", "conectix", 0},
	{"VDI", "vdi", "\x7f\x10\xda\xbe", 64},
}

func (c *candidate) checkRaw() error {
	head := make([]byte, 512)
	if err := c.disk.Read(head[:min(512, c.disk.Description().SizeBytes)], 0); err != nil {
		return refusal{layout.ErrInvalid, err}
	}
	file := "FILE"
	if c.address.Kind == address.Local {
		file = shell.Word(c.address.Text)
	}
	for _, f := range imageFormats {
		if bytes.HasPrefix(head[f.offset:], []byte(f.magic)) {
			return c.unfit("it is a %s image, not a raw disk: serve it with `qemu-nbd --persistent --format %s --bind 127.0.0.1 --port 10810 %s`, and import nbd://127.0.0.1:10810",
				f.name, f.qemu, file)
		}
	}
	return nil
}

func (c *candidate) checkSize(sectorBytes int) error {
	d := c.disk.Description()
	if unit := max(int64(sectorBytes), d.BlockBytes); d.SizeBytes%unit != 0 {
		return c.unfit("its %d bytes are not whole sectors of %d: extend it to %d bytes", d.SizeBytes, unit, (d.SizeBytes/unit+1)*unit)
	} else if d.SizeBytes == 0 {
		return c.unfit("it is empty")
	}
	return nil
}
