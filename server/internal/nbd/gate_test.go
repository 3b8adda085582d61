package nbd

import (
	"crypto/rand"
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/slabd/slabd/internal/nbdtest"
	"github.com/slabd/slabd/internal/nbdwire"
	"github.com/slabd/slabd/server/internal/disk"
)

// memExports is a gate to disks in memory.
type memExports map[string]*memDisk

func (d *memDisk) admits(c disk.Client) bool {
	return d.owner == "" || slices.Contains(c.CertificateNames, d.owner)
}

func (e memExports) Names(c disk.Client) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(e)), func(name string) bool { return !e[name].admits(c) })
}

func (memExports) Accounts(disk.Client, string) ([]disk.Account, bool) { return nil, false }

func (memExports) Unproven(disk.Client, string, disk.Account, string) bool { return false }

func (e memExports) Attach(c disk.Client, name string, notify func(disk.Event)) (disk.Volume, error) {
	d := e[name]
	switch {
	case d == nil:
		return nil, disk.ErrUnknown
	case !d.admits(c):
		return nil, disk.ErrDenied
	case d.manyVolumes:
		name = rand.Text()
	}
	d.holders.Add(1)
	d.notify.Store(&notify)
	return memVolume{d, name}, nil
}

// memVolume has none of what only SCSI uses.
type memVolume struct {
	*memDisk
	uuid string
}

func (v memVolume) UUID() string                                  { return v.uuid }
func (memVolume) Update(int64, int, func([]byte) bool) error      { return errors.ErrUnsupported }
func (memVolume) CopyFrom(disk.Volume, int64, int64, int64) error { return errors.ErrUnsupported }
func (memVolume) Interrupt() func()                               { return func() {} }
func (memVolume) Note(string) []byte                              { return nil }
func (memVolume) SetNote(string, []byte) error                    { return errors.ErrUnsupported }

func openAndPrivate(t testing.TB) memExports {
	private := newDisk(t, mib, always)
	private.owner = "host.example"
	return memExports{"disk0": newDisk(t, mib, never), "private": private}
}

func TestADeniedClientLearnsNothingOfAnExport(t *testing.T) {
	f := start(t, openAndPrivate(t))
	c := f.greeted()
	for option, body := range map[nbdwire.Option][]byte{
		nbdwire.OptGo: infoBody("private"), nbdwire.OptInfo: infoBody("private"), nbdwire.OptListMetaContext: metaBody("private"),
	} {
		if reply, before := c.Option(option, body); reply.Type != nbdwire.RepPolicy || len(before) > 0 {
			t.Errorf("option %d: got %#x %q after %d replies", option, reply.Type, reply.Body, len(before))
		}
	}
	if reply, _ := c.Option(nbdwire.OptGo, infoBody("nosuch")); !strings.HasSuffix(string(reply.Body), "choose from disk0") {
		t.Errorf("a wrong name is explained as %q", reply.Body)
	}
	if listed := c.Accepted(nbdwire.OptList, nil); len(listed) != 1 {
		t.Errorf("%d exports are listed", len(listed))
	}
	c.SendOption(nbdwire.OptExportName, []byte("private"))
	if n := c.ReadToEnd(); n != 0 {
		t.Errorf("EXPORT_NAME was answered with %d bytes", n)
	}
}

func TestEventsEndAConnectionUnlessItWasResized(t *testing.T) {
	for _, event := range []disk.Event{disk.Revoked, disk.Removed} {
		d := newDisk(t, mib, never)
		c := startDisk(t, d).attach(nbdtest.Simple)
		notify := *d.notify.Load()
		notify(disk.Resized)
		c.WriteAt(0, noise(1, 512))
		c.ReadAt(0, 512)
		notify(event)
		c.ReadToEnd()
		eventually(t, "the disk is closed", func() bool { return d.holders.Load() == 0 })
	}
}
