package tiering

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/slabd/slabd/internal/s3test"
	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/tiering/internal/object"
)

func onS3(t testing.TB) (*s3test.Server, *node) {
	server, n := s3test.Start(t), newNode(t)
	n.restartWithDeadline(time.Minute)
	n.add("a", Changes{URL: new("s3://test/prefix"), Retention: new(time.Duration(0))})
	return server, n
}

func TestThereAndBackOnS3(t *testing.T) {
	server, n := onS3(t)
	data := n.store("v", 1, 9*mib)
	n.restart()
	before := server.Counts()
	must(t, n.read("v", 5*mib, data[5*mib:][:4096]))
	after := server.Counts()
	if after.Gets-before.Gets != 1 || after.GetBytes-before.GetBytes > 64<<10 || after.Lists != before.Lists {
		t.Errorf("a cold block took the counts from %+v to %+v", before, after)
	}
	if got := n.account(); got.Requests.Gets != 1 || got.StoredBytes < 9*mib || got.State != accountOnline {
		t.Errorf("%+v", got)
	}
	n.want("v", data)
	must(t, n.pool.MoveVolume(n.ctx, "v", layout.SSD, nil))
	n.gc()
	if keys, _ := server.Keys("prefix/" + n.id + "/objects/"); keys != nil {
		t.Error("left", keys)
	}
	n.want("v", data)
}

func TestAlteredUploadFreesNothing(t *testing.T) {
	server, n := onS3(t)
	data := noise(1, mib)
	n.write("v", data)
	server.SetFaults(s3test.Always(s3test.Alter))
	wantError(t, n.pool.MoveVolume(n.ctx, "v", layout.CloudTier, nil), "changes the bytes")
	wantError(t, place{n.Cloud}.Accepting(), "changes the bytes")
	n.want("v", data)
}

func TestOutageAtStartHealsByItself(t *testing.T) {
	server, n := onS3(t)
	cold, hot := n.store("cold", 1, mib), noise(2, mib)
	server.SetFaults(s3test.Always(s3test.AccessDenied))
	n.restartWithDeadline(100 * time.Millisecond)
	wantError(t, n.read("cold", 0, cold), "credentials")
	n.restartWithDeadline(time.Minute)
	n.run()
	eventually(t, "the outage shows", func() bool { return n.account().State == Offline })
	wantError(t, place{n.Cloud}.Accepting(), `account "a": the server's credentials may not`)
	n.write("hot", hot)
	n.want("hot", hot)

	time.AfterFunc(100*time.Millisecond, func() { server.SetFaults(s3test.Faults{}) })
	n.want("cold", cold)
	eventually(t, "the account is back", func() bool { return n.account().State == accountOnline })
	must(t, n.pool.MoveVolume(n.ctx, "hot", layout.CloudTier, nil))
}

func TestSilentStoreMeetsTheDeadlineAndClose(t *testing.T) {
	server, n := onS3(t)
	data := n.store("v", 1, mib)
	server.SetFaults(s3test.Always(s3test.Silent))
	n.restartWithDeadline(100 * time.Millisecond)
	wantError(t, n.read("v", 0, data), "does not answer")
	n.restartWithDeadline(time.Hour)
	time.AfterFunc(50*time.Millisecond, n.Close)
	wantError(t, n.read("v", 0, data), "stopping")
}

func TestLostObjectIsAnError(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	n := s.joined()
	for i, damage := range []func([]byte) []byte{flipped, halved, removed} {
		data := n.store("v", byte(i), 64<<10)
		alter(t, s.files("objects")[0], damage)
		if err := n.read("v", 0, data); !errors.Is(err, layout.ErrObjectLost) {
			t.Error(i, err)
		}
		n.drop("v")
	}
}

func TestAnotherPlaceIsAnOutageAndNoLoss(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	n := s.joined()
	data := n.store("v", 1, mib)
	for path, cause := range map[string]string{s.dir: "not mounted", filepath.Join(s.dir, n.id): "holds nothing of this pool"} {
		must(t, os.Rename(path, path+".away"))
		err := n.read("v", 0, data)
		if wantError(t, err, cause); errors.Is(err, layout.ErrObjectLost) || !strings.Contains(n.account().Problem, cause) {
			t.Error(err, n.account().Problem)
		}
		wantError(t, n.Collect(n.ctx), cause)
		must(t, os.Rename(path+".away", path))
		n.gc()
	}
	n.want("v", data)
	if n.warnings() != "[]" {
		t.Error(n.warnings())
	}
}

func TestSweepTakesOnlyOwnOldOrphans(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	n, other := s.joined(), s.joined()
	data, theirs := n.store("v", 1, mib), other.store("v", 2, mib)
	orphan := filepath.Join(s.dir, n.id, "objects", object.NewName().String())
	for _, path := range []string{orphan, filepath.Join(filepath.Dir(orphan), "notes.txt")} {
		must(t, os.WriteFile(path, nil, 0o600))
	}
	before := len(s.files(""))
	for gone, retention := range []time.Duration{time.Hour, 0} {
		must(t, n.SetAccount(n.ctx, "a", Changes{Retention: &retention}))
		if n.gc(); len(s.files("")) != before-gone {
			t.Fatalf("with retention %v, the store has %q", retention, s.files(""))
		}
	}
	s.wantNone(filepath.Base(orphan))
	n.want("v", data)
	other.want("v", theirs)
}

func TestCopiesOfAPoolDeleteNothing(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	n := s.joined()
	old := n.store("old", 1, mib)
	image := n.device.Durable()
	later := n.store("later", 2, mib)
	must(t, n.accounts()[0].renewClaim(n.ctx))

	twin := nodeOn(t, image)
	own := twin.store("later", 3, mib)
	twin.gc()
	n.drop("old")
	twin.want("old", old)
	twin.want("later", own)
	n.want("later", later)
	if !strings.Contains(n.warnings(), "a copy of this pool") || !strings.Contains(twin.warnings(), "a copy of this pool") {
		t.Error(n.warnings(), twin.warnings())
	}

	twin.stop()
	must(t, n.Claim(n.ctx, "a"))
	n.drop("later")
	s.wantNone("objects")
}

func TestRestartsAreNoCopies(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	n := s.joined()
	a := n.accounts()[0]
	for range 2 * maxTokens {
		must(t, a.newToken())
	}
	for range 3 * keptTokens {
		a.uploaded.Store(true)
		must(t, a.renewClaim(n.ctx))
	}
	if n.warnings() != "[]" || len(s.files("writers")) != 1 || len(a.record().Tokens) > 2*keptTokens {
		t.Error(n.warnings(), s.files("writers"), a.record().Tokens)
	}
}

func TestCloseEndsAnUploadThatHasNoDeadline(t *testing.T) {
	n := newNode(t)
	changes := newSite(t).changes()
	changes.UploadBytesPerSecond = new(int64(minUploadBytesPerSecond))
	n.add("a", changes)
	n.write("v", noise(1, 4*mib))
	defer time.AfterFunc(100*time.Millisecond, n.Close).Stop()
	wantError(t, n.pool.MoveVolume(n.ctx, "v", layout.CloudTier, nil), "stopping")
}
