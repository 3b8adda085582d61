package access

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/server/api"
	"github.com/slabd/slabd/server/internal/disk"
)

func TestAClientIsShownOnlyWhatItMayAttach(t *testing.T) {
	f := newFixture(t)
	f.allow("db", networks("10.1.0.1"))
	f.allow("logs", api.Terms{From: []string{"10.1.0.0/16"}, CHAPUser: "u"})
	account := disk.Account{User: "u", Secret: "sesame-u"}
	for _, c := range []struct {
		addr, name string
		accounts   []disk.Account
		needed     bool
	}{
		{"10.1.0.1", "db@one", nil, false}, {"10.1.0.1", "logs", []disk.Account{account}, true}, {"10.9.0.1", "logs", nil, false},
		{"10.1.0.1", "", []disk.Account{account}, false}, {"10.1.0.2", "", []disk.Account{account}, true}, {"10.1.0.1", "nothing", nil, false},
	} {
		if accounts, needed := f.Accounts(from(c.addr), c.name); !slices.Equal(accounts, c.accounts) || needed != c.needed {
			t.Errorf("%+v: got %v, %v", c, accounts, needed)
		}
	}
	c := from("10.1.0.1")
	without := f.Names(c)
	c.CHAP = account
	if got := fmt.Sprint(without, f.Names(c), f.Names(disk.Client{})); got != "[db] [db logs] []" {
		t.Errorf("the lists are %s", got)
	}
	f.expectDenied(from("10.9.0.1"), "db@nothing")
	if _, err := f.Attach(c, "db@nothing", nil); !errors.Is(err, disk.ErrUnknown) {
		t.Errorf("an unknown snapshot: %v", err)
	}
}

func TestAReadOnlyClientChangesNothing(t *testing.T) {
	f := newFixture(t)
	writer, data := f.attach(disk.Client{}, "db"), bytes.Repeat([]byte{7}, 4096)
	_, err := writer.WriteAt(data, 0)
	f.must(err)
	f.allow("db", api.Terms{From: []string{"10.1.0.1"}, ReadOnly: true})
	v, logs := f.attach(from("10.1.0.1"), "db").Volume, f.attach(disk.Client{}, "logs")
	_, writeErr := v.WriteAt(make([]byte, 512), 0)
	for i, err := range []error{
		writeErr, v.Trim(0, 512), v.Zero(0, 512), v.Update(0, 512, func(b []byte) bool { clear(b); return true }),
		v.CopyFrom(v, 4096, 0, 4096), v.SetNote(noteKey, nil),
	} {
		if !errors.Is(err, syscall.EPERM) {
			t.Errorf("change %d: %v", i, err)
		}
	}
	if !v.ReadOnly() || v.TryWriteAt(make([]byte, 512), 0) || v.Note(noteKey) != nil {
		t.Error("it is not read-only, or shows the rules")
	}
	f.must(logs.CopyFrom(v, 0, 0, 4096))
	got := make([]byte, 4096)
	if _, err := logs.ReadAt(got, 0); err != nil || !bytes.Equal(got, data) {
		t.Errorf("the data has changed: %v", err)
	}
}

func TestRuleChangesEndExactlyThoseWhoLoseByThem(t *testing.T) {
	f := newFixture(t)
	local, stays, elsewhere := f.attach(from("::1"), "db@one"), f.attach(from("127.0.0.1"), "db"), f.attach(from("::1"), "logs")
	f.allow("db", networks("127.0.0.1"))
	f.allow("db", api.Terms{From: []string{"10.1.0.0/16"}, ReadOnly: true})
	reader := f.attach(from("10.1.0.1"), "db")
	writing := f.allow("db", networks("10.1.0.0/24"))
	f.allow("db", networks("10.1.0.2"))
	writer, covered, snapshot := f.attach(from("10.1.0.1"), "db"), f.attach(from("10.1.0.2"), "db"), f.attach(from("10.1.0.1"), "db@one")
	f.must(f.Rename("db", "data"))
	f.must(f.Rename("logs", "db"))
	if change, err := f.Revoke("data", writing.Number); err != nil || change.Ended != 1 {
		t.Fatalf("%+v: %v", change, err)
	}
	for i, h := range []*host{stays, elsewhere, reader, covered, snapshot} {
		if _, err := h.ReadAt(make([]byte, 512), 0); len(h.events) > 0 || err != nil {
			t.Errorf("host %d was told %v, and read with %v", i, h.events, err)
		}
	}
	for i, h := range []*host{local, writer} {
		if _, err := h.ReadAt(make([]byte, 512), 0); !slices.Equal(h.events, []disk.Event{disk.Revoked}) || !errors.Is(err, syscall.EPERM) {
			t.Errorf("host %d was told %v, and read with %v", i, h.events, err)
		}
	}
}

func TestResizeAndForcedDelete(t *testing.T) {
	f := newFixture(t)
	volume, snapshot, other := f.attach(disk.Client{}, "db"), f.attach(disk.Client{}, "db@one"), f.attach(disk.Client{}, "logs")
	f.must(f.Resize("db", 2*mib, false))
	f.must(f.Resize("db", 2*mib, false))
	if err := f.Delete("db", api.Deletion{Force: true}); !errors.Is(err, layout.ErrHasSnapshots) || len(snapshot.events) > 0 {
		t.Errorf("without Recursive: %v, and the snapshot was told %v", err, snapshot.events)
	}
	f.must(f.Delete("db", api.Deletion{Force: true, Recursive: true}))
	if !slices.Equal(volume.events, []disk.Event{disk.Resized, disk.Removed}) || !slices.Equal(snapshot.events, []disk.Event{disk.Removed}) || len(other.events) > 0 {
		t.Errorf("the volume was told %v, its snapshot %v, and another %v", volume.events, snapshot.events, other.events)
	}
}

func TestForcedDeleteKeepsClientsOutAndGivesUp(t *testing.T) {
	f := newFixture(t)
	f.patience = time.Millisecond
	f.must(f.setLimits("logs", 5, 0))
	var meanwhile error
	_, err := f.Attach(disk.Client{}, "logs", func(disk.Event) { _, meanwhile = f.Attach(disk.Client{}, "logs", nil) })
	f.must(err)
	if err := f.Delete("logs", api.Deletion{Force: true}); !errors.Is(err, layout.ErrAttached) || !errors.Is(meanwhile, disk.ErrUnknown) {
		t.Errorf("deleting: %v; attaching meanwhile: %v", err, meanwhile)
	}
	f.attach(disk.Client{}, "logs")
	if v, err := f.pool.Volume("logs"); err != nil || v.Objectives.MaxIOPS != 5 {
		t.Errorf("%+v: %v", v, err)
	}
}

func TestForcedDeleteDoesNotWaitForALimit(t *testing.T) {
	f := newFixture(t)
	f.must(f.setLimits("logs", 1, 0))
	v, err := f.Attach(disk.Client{}, "logs", func(disk.Event) {})
	f.must(err)
	done := make(chan error)
	go func() {
		var err error
		for range 100 {
			err = errors.Join(err, v.Trim(0, 512))
		}
		done <- errors.Join(err, v.Close())
	}()
	f.must(errors.Join(f.Delete("logs", api.Deletion{Force: true}), <-done))
}

func TestInterruptFailsOnlyThatClientsLimitedChanges(t *testing.T) {
	f := newFixture(t)
	f.must(f.setLimits("logs", 0, 64<<10))
	shutOut, other := f.attach(disk.Client{}, "logs"), f.attach(disk.Client{}, "logs")
	write := func(v disk.Volume) <-chan error {
		ended := make(chan error, 1)
		go func() {
			_, err := v.WriteAt(make([]byte, mib), 0)
			ended <- err
		}()
		return ended
	}
	failing, waiting := write(shutOut), write(other)
	defer shutOut.Interrupt()()
	for i, err := range []error{<-failing, shutOut.Update(0, disk.MaxAtomicBytes, nil), shutOut.CopyFrom(other.Volume, 512, 0, mib/2)} {
		if !errors.Is(err, syscall.ECANCELED) {
			t.Errorf("change %d: %v", i, err)
		}
	}
	f.must(errors.Join(f.setLimits("logs", 0, 0), <-waiting))
}

func TestLimitsOutlastACrashInAForcedDelete(t *testing.T) {
	f := newFixture(t)
	f.must(f.setLimits("logs", 5, mib))
	before, err := f.pool.Volume("logs")
	f.must(errors.Join(err, f.liftLimits(before)))
	restartAndExpect := func(iops int64) {
		t.Helper()
		NewGate(f.pool, "", slog.New(slog.DiscardHandler))
		if v, err := f.pool.Volume("logs"); err != nil || v.Objectives.MaxIOPS != iops || v.Objectives.MaxBytesPerSecond != mib {
			t.Errorf("%+v: %v", v, err)
		}
	}
	restartAndExpect(5)
	f.must(f.setLimits("logs", 7, mib))
	restartAndExpect(7)
}

func TestAFailedCHAPLoginIsLoggedWithItsRule(t *testing.T) {
	f := newFixture(t)
	f.allow("logs", api.Terms{CHAPUser: "u"})
	c := from("10.1.0.1")
	if !f.Unproven(c, "db@one", disk.Account{}, "why") || !f.Unproven(c, "", disk.Account{User: "u", TargetUser: "t"}, "why") || f.Unproven(c, "evil", disk.Account{}, "why") {
		t.Error("only the unknown volume should have gone unsaid")
	}
	for _, want := range []string{
		"allow db --from 10.1.0.1 --chap-user USER --chap-secret-file FILE --dir",
		"allow logs --from 10.1.0.1 --chap-user u --chap-secret-file FILE --target-chap-user t --target-chap-secret-file TARGET_FILE --dir",
	} {
		if !strings.Contains(f.log.String(), want) {
			t.Errorf("want %q in:\n%s", want, f.log.String())
		}
	}
}

func TestStoredRules(t *testing.T) {
	f := newFixture(t)
	const first = `{"version":1,"last_number":7,"rules":[{"number":3,"from":["10.1.0.0/16"],"read_only":true}]}`
	f.must(f.pool.SetNote("db", noteKey, []byte(first)))
	if !f.attach(from("10.1.0.1"), "db").ReadOnly() || f.allow("db", networks("::1")).Number != 8 {
		t.Error("version 1 was misread")
	}
	for _, note := range []string{`{"version":2}`, `{"version":1,"rules":[`} {
		f.must(f.pool.SetNote("logs", noteKey, []byte(note)))
		f.expectDenied(disk.Client{}, "logs")
		if _, err := f.Allow("logs", api.RuleSpec{Terms: networks("::1")}); err == nil {
			t.Errorf("%s was overwritten", note)
		}
	}
}

func TestDenialsAreLoggedOnceAndHarmlessly(t *testing.T) {
	f := newFixture(t)
	f.allow("db", api.Terms{CHAPUser: "u"})
	honest, hostile, certified := from("10.1.0.1"), from("10.1.0.2"), from("fe80::1%eth0")
	honest.Initiator, honest.CHAP = "IQN.2004-10.com.example:a", disk.Account{User: "u", Secret: "sesame-old"}
	hostile.Initiator, hostile.CertificateNames = "iqn.a; evil\n", []string{"$(evil)"}
	certified.CertificateNames = []string{"Web One"}
	for range 3 {
		f.expectDenied(honest, "db@evil\n")
		f.expectDenied(hostile, "db")
		f.expectDenied(certified, "logs")
	}
	lines := strings.Split(strings.TrimSpace(f.log.String()), "\n")
	if len(lines) != 3 || strings.Contains(f.log.String(), "evil") || strings.Contains(f.log.String(), "sesame") {
		t.Fatalf("the log is:\n%s", f.log.String())
	}
	for i, want := range []string{
		`CHAP secret of user u" allow="slabd volume allow db --from 10.1.0.1 --initiator iqn.2004-10.com.example:a --dir '/my state'"`,
		`allow="slabd volume allow db --from 10.1.0.2 --dir '/my state'"`,
		`this machine only" allow="slabd volume allow logs --from fe80::1 --tls-name 'Web One' --dir '/my state'"`,
	} {
		if !strings.HasSuffix(lines[i], want) {
			t.Errorf("got %s, want %s", lines[i], want)
		}
	}
	for i := range 1000 {
		f.expectDenied(from(fmt.Sprintf("fd00::%x", i)), "db")
	}
	if n := strings.Count(f.log.String(), "\n"); n > 100 {
		t.Errorf("a flood made %d lines", n)
	}
}
