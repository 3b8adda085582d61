package foreignlun

import (
	"bytes"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/slabd/slabd/foreignlun/internal/peer"
	"github.com/slabd/slabd/internal/nbdtest"
	"github.com/slabd/slabd/internal/nbdwire"
	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/raid"
)

var (
	quiet    = slog.New(slog.DiscardHandler)
	contents = nbdtest.Noise(1, 64<<10+512)
	export   = peer.NBD{Flags: peer.NBDFlags}
)

// register is a Pool that only remembers. The ID of a source is its index.
type register struct {
	infos  []layout.SourceInfo
	luns   []layout.LUN
	status layout.Status
}

func (r *register) Sources() []layout.SourceInfo     { return r.infos }
func (r *register) UseLUN(id uint32, lun layout.LUN) { r.luns[id] = lun }
func (r *register) Status() layout.Status            { return r.status }

func (r *register) Import(spec layout.SourceSpec, lun layout.LUN) (layout.SourceInfo, error) {
	info := layout.SourceInfo{ID: uint32(len(r.infos)), Address: spec.Address, SizeBytes: spec.SizeBytes, InPlace: spec.InPlace, Volume: spec.Name}
	if spec.Name == "" {
		return info, layout.ErrInvalid
	}
	r.infos, r.luns = append(r.infos, info), append(r.luns, lun)
	return info, nil
}

func (r *register) SetSourceAddress(id uint32, address []byte, _ bool) error {
	r.infos[id].Address = address
	return nil
}

type fixture struct {
	*Sources
	*register
	t *testing.T
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{register: &register{status: layout.Status{ID: "0123456789abcdef"}}, t: t}
	f.Sources = Start(f.register, quiet)
	t.Cleanup(func() { must(t, f.Close()) })
	return f
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantRefusal(t *testing.T, err, kind error, words string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), words) {
		t.Errorf("want %q of the kind %q, got %v", words, kind, err)
	}
}

func image(t *testing.T, contents []byte) string {
	path := filepath.Join(t.TempDir(), "image")
	must(t, os.WriteFile(path, contents, 0o600))
	return path
}

func (f *fixture) try(location string, inPlace bool, listeners ...string) error {
	_, err := f.Sources.Import(f.t.Context(), ImportOptions{Name: "v", Location: location, InPlace: inPlace, Listeners: listeners})
	return err
}

// restart does something while the server is stopped.
func (f *fixture) restart(meanwhile func()) {
	must(f.t, f.Close())
	meanwhile()
	f.Sources = Start(f.register, quiet)
}

// await waits for the first source to be in a state, and checks that its reads agree.
func (f *fixture) await(state State, words string) {
	f.t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(5 * time.Millisecond) {
		err := f.register.luns[0].Read(make([]byte, 512), 0)
		if s := f.List()[0]; s.State == state && strings.Contains(s.Cause, words) && (err == nil) == (state == Online) {
			return
		} else if time.Now().After(deadline) {
			f.t.Fatalf("it is %s (%s), not %s (%s), and a read gives %v", s.State, s.Cause, state, words, err)
		}
	}
}

func TestUnfitSourcesAreRefused(t *testing.T) {
	f := newFixture(t)
	own, device := peer.New(t, export, contents).Listen(), image(t, contents)
	f.status.Devices = []raid.DeviceStatus{{Path: device}}
	must(t, os.Link(device, device+"2"))
	port := strings.Split(strings.Split(own, ":")[2], "/")[0]
	for words, location := range map[string]string{
		"does not exist":                    device + "3",
		"the pool's own devices":            device + "2",
		"this very server":                  own,
		"--mode overlay":                    peer.New(t, peer.NBD{Flags: nbdwire.ReadOnly}, contents).Listen(),
		"--persistent --format qcow2":       image(t, []byte("QFI\xfb")),
		"VMDK image":                        image(t, []byte("# Disk DescriptorFile\n")),
		"VHDX image":                        image(t, slices.Concat([]byte("vhdxfile"), contents[8:])),
		"not whole sectors of 512: extend ": image(t, contents[:1000]),
		"is empty":                          image(t, nil),
		"no kind of source":                 "ftp://array/disk",
	} {
		wantRefusal(t, f.try(location, true, "unix:/none", "[::]:"+port), layout.ErrInvalid, words)
	}
	path := image(t, contents)
	if _, err := f.Sources.Import(t.Context(), ImportOptions{Location: path, InPlace: true}); err == nil || len(f.List()) > 0 {
		t.Fatal("the pool's refusal was passed over")
	}
	must(t, f.try(path, true))
	must(t, f.try(own, true, "127.0.0.2:"+port))
}

func TestASourceIsImportedOnce(t *testing.T) {
	f := newFixture(t)
	path, url := image(t, contents), peer.New(t, export, contents).Listen()
	must(t, os.Symlink(path, path+"2"))
	array := peer.New(t, peer.ISCSI{Unit: peer.Unit{Name: func() string { return "12345678" }}}, contents)
	for location, alias := range map[string]string{path: path + "2", url: strings.Replace(url, "127.0.0.1", "[::ffff:127.0.0.1]", 1), array.Listen(): array.Listen()} {
		must(t, f.try(location, false))
		wantRefusal(t, f.try(location, true), layout.ErrExists, `already imported, as volume "v"`)
		wantRefusal(t, f.try(alias, false), layout.ErrExists, "under the name "+location)
	}
	d, err := OpenDevice(t.Context(), array.Listen(), quiet)
	must(t, err)
	wantRefusal(t, f.CheckDevice(d, nil), layout.ErrExists, "already imported")
	wantRefusal(t, f.CheckNotImported(path+"2"), layout.ErrExists, "already imported")
	must(t, d.Close())

	must(t, f.register.luns[0].Close())
	must(t, f.try(f.firstLocation(), true))
}

// Hosts would be told that the pool is full, and the pool would give up snapshots to make room.
func TestASourcesLackOfRoomIsOnlyAnIOError(t *testing.T) {
	f, array := newFixture(t), peer.New(t, export, contents)
	must(t, f.try(array.Listen(), true))
	l, sector := f.register.luns[0], make([]byte, 512)
	must(t, l.Write(sector, 0))
	array.Before(func(peer.Operation) error { return syscall.ENOSPC })
	for i, err := range []error{l.Read(sector, 0), l.Write(sector, 0), l.Zero(0, 4096), l.Sync()} {
		if err == nil || errors.Is(err, syscall.ENOSPC) || !strings.Contains(err.Error(), "space") {
			t.Errorf("request %d gives %v", i, err)
		}
	}
}

func (f *fixture) firstLocation() string { return f.register.luns[0].(*lun).at.Load().address.Text }

func TestAReplacedFileWaitsForTheUser(t *testing.T) {
	f, path := newFixture(t), image(t, contents)
	must(t, f.try(path, true))
	f.restart(func() { must(t, os.Rename(path, path+".away")) })
	f.await(Away, "does not exist")
	must(t, os.Rename(path+".away", path))
	f.await(Online, "")

	f.restart(func() { must(t, os.Rename(image(t, contents), path)) })
	f.await(Changed, "it was inode")
	wantRefusal(t, f.Accept(t.Context(), 0, image(t, contents[:512]), nil), layout.ErrInvalid, "the volume needs")
	wantRefusal(t, f.Accept(t.Context(), 7, "", nil), layout.ErrNotFound, "no source")
	f.await(Changed, "it was inode")
	must(t, f.Accept(t.Context(), 0, "", nil))
	f.await(Online, "")

	// A write to the old disk is not vouched for by the new one.
	lun, larger := f.register.luns[0], peer.New(t, export, slices.Concat(contents, contents)).Listen()
	must(t, lun.Write(contents[:512], 0))
	must(t, f.Accept(t.Context(), 0, larger, nil))
	if lun.Sync() == nil {
		t.Error("the first Sync succeeded")
	}
	must(t, lun.Sync())
	f.restart(func() {})
	if f.await(Online, ""); f.List()[0].Location != larger {
		t.Errorf("it is at %s", f.List()[0].Location)
	}
}

func TestAnExportIsKnownByItsContents(t *testing.T) {
	other := nbdtest.Noise(2, len(contents))
	for _, inPlace := range []bool{false, true} {
		f, server := newFixture(t), peer.New(t, export, contents)
		must(t, f.try(server.Listen(), inPlace))
		f.restart(func() { server.Replace(other) })
		f.await(Changed, "contents")
		server.Replace(contents)
		if f.await(Online, ""); !inPlace {
			continue
		}
		// Our own writes do not make it another disk, even if a crash follows.
		must(t, errors.Join(f.register.luns[0].Write(other, 0), f.register.luns[0].Sync()))
		stored := f.infos[0].Address
		f.restart(func() { f.infos[0].Address = stored })
		f.await(Online, "")
		if !bytes.Equal(server.Durable(), other) {
			t.Error("the write is not there")
		}
	}
}

func TestStoredAddresses(t *testing.T) {
	f, server := newFixture(t), peer.New(t, export, contents)
	url := server.Listen()
	must(t, f.try(url, false))
	want := `{"version":1,"location":"` + url + `","identity":{"size_bytes":66048,"sector_bytes":512,"samples":[` +
		`10135728923604105201,4432805289967310849,11432477351101412117,1826512815988919621,11432477351101412117,` +
		`15453834550084970155,12295497500724453765,3729006855638543729,3230486476438994295,6321432179099388869,` +
		`3347662189010757145,10191286634684488955,6022838541401888637,13097767646956440877,4574934999869938211]}}`
	if got := string(f.infos[0].Address); got != want {
		t.Errorf("the stored form has changed to %s", got)
	}
	f.restart(func() { f.infos[0].Address = []byte(strings.Replace(want, ":1,", ":2,", 1)) })
	f.await(Away, "use a newer one")
}
