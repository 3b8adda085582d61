package foreignlun

import (
	"bytes"
	"strings"
	"testing"

	"github.com/slabd/slabd/foreignlun/internal/peer"
	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/raid"
)

func device(t *testing.T, url string) *Device {
	t.Helper()
	d, err := OpenDevice(t.Context(), url, quiet)
	must(t, err)
	t.Cleanup(func() { must(t, d.Close()) })
	return d
}

func TestADeviceIsBlankOrNot(t *testing.T) {
	const size = 6 << 20
	server := peer.New(t, export, make([]byte, size+512))
	url := server.Listen()
	d := device(t, url)
	for _, offset := range []int64{1080, 4 << 20, size - 512} {
		must(t, d.Write([]byte{1}, offset))
		if blank, err := d.Blank(); blank || err != nil {
			t.Errorf("a mark at %d was missed: %v", offset, err)
		}
		must(t, d.Wipe())
		if blank, err := d.Blank(); !blank || err != nil || bytes.IndexByte(server.Durable(), 1) >= 0 {
			t.Errorf("a mark at %d was left: %v", offset, err)
		}
	}
	if !d.Same(device(t, strings.Replace(url, "127.0.0.1", "[::ffff:127.0.0.1]", 1))) || d.Same(device(t, peer.New(t, export, contents).Listen())) {
		t.Error("devices are not told apart by their place")
	}
	_, err := OpenDevice(t.Context(), peer.New(t, peer.NBD{Flags: peer.NBDFlags, MinBlockBytes: 8192, MaxBlockBytes: 8192}, nil).Listen(), quiet)
	wantRefusal(t, err, layout.ErrInvalid, "no write under 8192")
}

func TestAPoolsDeviceIsNoSourceUnderAnyName(t *testing.T) {
	server, f := peer.New(t, peer.ISCSI{}, make([]byte, raid.MinDeviceBytes)), newFixture(t)
	d := device(t, server.Listen())
	id, err := layout.Create([]raid.Member{{Path: "d", Device: d}}, raid.Shape{Data: 1})
	must(t, err)
	wantRefusal(t, f.try(server.Listen(), false), layout.ErrInvalid, "another slabd pool")
	f.status.ID = id
	wantRefusal(t, f.try(server.Listen(), false), layout.ErrInvalid, "this pool's label")

	must(t, d.Write(contents[:4096], 1<<20))
	server.Kill()
	if server.Start(); d.Sync() == nil {
		t.Error("a lost write is called durable")
	}
}
