package store

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/slabd/slabd/internal/s3test"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t testing.TB, err error, words string) {
	t.Helper()
	if err == nil || Lost(err) || !strings.Contains(err.Error(), words) {
		t.Fatalf("got %v, want an outage that says %q", err, words)
	}
}

func steady(t testing.TB, l Location) *Steady {
	t.Helper()
	s, err := Open(l)
	must(t, err)
	must(t, s.Prepare(t.Context()))
	return NewSteady(Tuning{Store: s, Hasty: true})
}

func names(t testing.TB, s *Steady, folder string) (names []string) {
	t.Helper()
	must(t, s.List(t.Context(), folder, func(e Entry) {
		if e.Folder {
			names = append(names, e.Name+"/")
		} else {
			names = append(names, fmt.Sprint(e.Name, "=", e.SizeBytes))
		}
	}))
	slices.Sort(names)
	return names
}

func TestEveryStore(t *testing.T) {
	s3test.Start(t)
	for kind, url := range map[string]string{"s3": "s3://test//a b/ü/", "directory": "file://" + t.TempDir() + "/new/a%20b"} {
		t.Run(kind, func(t *testing.T) {
			s, ctx := steady(t, Location{URL: url}), t.Context()
			must(t, s.Put(ctx, "p/q/one", []byte("old")))
			must(t, s.Put(ctx, "p/q/one", []byte("0123456789")))
			must(t, s.Put(ctx, "p/two", []byte("x")))
			for span, want := range map[Span]string{{}: "0123456789", {0, 1}: "0", {7, 3}: "789"} {
				if got, err := s.Get(ctx, "p/q/one", span); string(got) != want || err != nil {
					t.Errorf("%v: got %q, %v", span, got, err)
				}
			}
			for _, span := range []Span{{8, 3}, {10, 1}} {
				if _, err := s.Get(ctx, "p/q/one", span); !errors.Is(err, ErrMisfit) {
					t.Errorf("%v: %v", span, err)
				}
			}
			if _, err := s.Get(ctx, "p/none", Span{}); !errors.Is(err, ErrMissing) {
				t.Error(err)
			}
			for folder, want := range map[string][]string{"": {"p/"}, "p/": {"q/", "two=1"}, "p/q/": {"one=10"}, "none/": nil} {
				if got := names(t, s, folder); !slices.Equal(got, want) {
					t.Errorf("%q holds %q", folder, got)
				}
			}
			_, err := s.Delete(ctx, "p/q/one", "p/two", "p/none", "none/none")
			must(t, err)
			if got := names(t, s, ""); got != nil {
				t.Errorf("left %q", got)
			}
			want := Counts{Gets: 9, Puts: 3, Lists: 5, Deletes: 1, SentBytes: 14, ReceivedBytes: 28}
			if got := s.Counts(); got != want || s.Outage() != nil {
				t.Errorf("counted %+v, outage %v", got, s.Outage())
			}
		})
	}
}

func TestUnmountedDirectoryIsAnOutage(t *testing.T) {
	root := filepath.Join(t.TempDir(), "mount")
	s, ctx := steady(t, Location{URL: "file://" + root}), t.Context()
	must(t, s.Put(ctx, "p/one", []byte("1")))
	must(t, os.Rename(root, root+".away"))
	for range 2 {
		_, err := s.Get(ctx, "p/one", Span{})
		wantError(t, err, "not mounted")
		wantError(t, s.Put(ctx, "p/two", []byte("2")), "not mounted")
		wantError(t, s.List(ctx, "p/", func(Entry) {}), "not mounted")
		left, err := s.Delete(ctx, "p/one")
		if wantError(t, err, "not mounted"); len(left) != 1 {
			t.Error("a key counts as deleted")
		}
		must(t, os.MkdirAll(root, 0o700))
	}
	must(t, os.Remove(root))
	must(t, os.Rename(root+".away", root))
	if got, err := s.Get(ctx, "p/one", Span{}); !bytes.Equal(got, []byte("1")) {
		t.Fatal(got, err)
	}
}

func TestDeleteTakesAnUnfinishedFileToo(t *testing.T) {
	root := t.TempDir()
	s := steady(t, Location{URL: "file://" + root})
	must(t, os.WriteFile(filepath.Join(root, "one"+unfinished), nil, 0o600))
	_, err := s.Delete(t.Context(), "one")
	if got := names(t, s, ""); got != nil || err != nil {
		t.Fatal(got, err)
	}
}

func TestBadLocations(t *testing.T) {
	for l, want := range map[Location]string{
		{URL: "bucket"}:                                    "s3://bucket/prefix or",
		{URL: "https://host/bucket"}:                       "--endpoint",
		{URL: "s3://host:9000/bucket"}:                     "not the name of a bucket",
		{URL: "s3:///prefix"}:                              "not the name of a bucket",
		{URL: "s3://user:sec/ret@bucket"}:                  "credentials",
		{URL: "s3://b", Endpoint: "http://u:secret@host"}:  "credentials",
		{URL: "s3://b", Endpoint: "localhost:9000"}:        "not a URL",
		{URL: "s3://b/../c"}:                               "..",
		{URL: "file://relative/path"}:                      "three slashes",
		{URL: "file:///path", Endpoint: "http://anywhere"}: "no endpoint",
	} {
		_, err := Open(l)
		if wantError(t, err, want); strings.Contains(err.Error(), "sec") {
			t.Errorf("%v quotes the secret", err)
		}
	}
}
