package store

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/slabd/slabd/internal/s3test"
)

var ours = Location{URL: "s3://test/ours"}

// The test store refuses checksum trailers and conditional requests, and knows
// only path-style requests, which a host name does not get by itself.
func TestFussyStoreOverTLS(t *testing.T) {
	server := s3test.StartTLS(t)
	value := bytes.Repeat([]byte("abc"), 1<<20)
	must(t, steady(t, ours).Put(t.Context(), "one", value))
	if got, err := server.Get("ours/one"); !bytes.Equal(got, value) {
		t.Fatal("it holds other bytes", err)
	}
}

func TestCustomEndpointGetsPathStyle(t *testing.T) {
	server := s3test.Start(t)
	byName := strings.Replace(server.URL, "127.0.0.1", "localhost", 1)
	for _, endpoint := range []string{byName, ""} {
		s := steady(t, Location{URL: ours.URL, Endpoint: endpoint})
		client, err := s.Tuning().Store.(*s3Store).connect(t.Context())
		if must(t, err); !client.Options().UsePathStyle {
			t.Fatalf("endpoint %q is not given path style", endpoint)
		}
		must(t, s.Put(t.Context(), "one", []byte("1")))
	}
}

func TestStoreThatChangesBytes(t *testing.T) {
	server := s3test.Start(t)
	s := steady(t, ours)
	server.SetFaults(s3test.First(hastyAttempts+1, s3test.Put, s3test.Alter))
	if err := s.Put(t.Context(), "one", []byte("value")); !errors.Is(err, ErrAltered) || s.Outage() == nil {
		t.Fatal(err)
	}
	must(t, s.Put(t.Context(), "one", []byte("value")))
	if got, _ := server.Get("ours/one"); string(got) != "value" || s.Outage() != nil {
		t.Fatalf("%q, %v", got, s.Outage())
	}
}

func TestTrustedChecksumSavesTheRead(t *testing.T) {
	server := s3test.Start(t)
	s := NewSteady(Tuning{Store: steady(t, ours).Tuning().Store, TrustChecksum: true})
	must(t, s.Put(t.Context(), "one", []byte("value")))
	if got := server.Counts(); got != (s3test.Counts{Puts: 1, PutBytes: 5}) {
		t.Fatalf("%+v", got)
	}
}

func TestBrokenAnswersAreRetried(t *testing.T) {
	server := s3test.Start(t)
	must(t, server.Put("ours/one", []byte("0123456789")))
	for _, f := range []s3test.Fault{s3test.CutShort, s3test.IgnoreRange, s3test.Silent, s3test.Stall, s3test.LoseReply, s3test.Down, s3test.SlowDown, s3test.InternalError} {
		for span, want := range map[Span]string{{}: "0123456789", {3, 4}: "3456"} {
			raw := steady(t, ours).Tuning().Store.(*s3Store)
			raw.silence = 100 * time.Millisecond
			s := NewSteady(Tuning{Store: raw})
			server.SetFaults(s3test.First(1, s3test.Get, f))
			if got, err := s.Get(t.Context(), "one", span); string(got) != want || err != nil {
				t.Errorf("%s, %v: got %q, %v", f, span, got, err)
			}
			if s.Counts().Errors == 0 && f != s3test.IgnoreRange {
				t.Errorf("%s was not counted", f)
			}
		}
	}
}

func TestManyKeysBesideOthers(t *testing.T) {
	server := s3test.Start(t)
	s := steady(t, ours)
	others := []string{"other/0", "ours", "ours-too/0"}
	var keys []string
	for i := range 1001 {
		keys = append(keys, fmt.Sprint(i))
		must(t, server.Put("ours/"+keys[i], nil))
	}
	for _, key := range others {
		must(t, server.Put(key, nil))
	}
	if got := names(t, s, ""); len(slices.Compact(got)) != len(keys) || s.Counts().Lists != 2 {
		t.Fatalf("listed %d keys in %d pages", len(got), s.Counts().Lists)
	}
	server.SetFaults(s3test.First(1, s3test.Delete, s3test.FailOneKey))
	_, err := s.Delete(t.Context(), keys...)
	must(t, err)
	if got, _ := server.Keys(""); !slices.Equal(got, others) || s.Counts().Deletes != 3 {
		t.Fatalf("left %q after %d requests", got, s.Counts().Deletes)
	}
}

func TestStoreWithoutBatchDelete(t *testing.T) {
	server := s3test.Start(t)
	must(t, server.Put("ours/one", nil))
	server.SetFaults(s3test.First(1, s3test.Delete, s3test.NotImplemented))
	_, err := steady(t, ours).Delete(t.Context(), "one", "none")
	if got, _ := server.Keys(""); got != nil || err != nil {
		t.Fatal(got, err)
	}
}

func TestCausesAreNamed(t *testing.T) {
	for name, c := range map[string]struct {
		location Location
		env      []string
		fault    s3test.Fault
		want     string
	}{
		"bucket":         {location: Location{URL: "s3://absent"}, want: `no bucket "absent"`},
		"access key":     {location: ours, env: []string{"AWS_ACCESS_KEY_ID", "other"}, want: "rejects the server's credentials"},
		"no credentials": {location: ours, env: []string{"AWS_ACCESS_KEY_ID", ""}, want: "has no credentials"},
		"profile":        {location: Location{URL: ours.URL, Profile: "absent"}, want: "absent"},
		"policy":         {location: ours, fault: s3test.AccessDenied, want: "may not write to"},
		"endpoint":       {location: ours, fault: s3test.Down, want: "the endpoint https://127.0.0.1:"},
		"certificate":    {location: ours, env: []string{"AWS_CA_BUNDLE", ""}, want: "certificate of the endpoint"},
		"clock":          {location: ours, fault: s3test.SkewedClock, want: "clock"},
	} {
		t.Run(name, func(t *testing.T) {
			s3test.StartTLS(t).SetFaults(s3test.Always(c.fault))
			if c.env != nil {
				t.Setenv(c.env[0], c.env[1])
			}
			s := steady(t, c.location)
			wantError(t, s.Put(t.Context(), "one", []byte("1")), c.want)
			wantError(t, s.Outage(), c.want)
		})
	}
}
