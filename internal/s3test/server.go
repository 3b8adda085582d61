// Package s3test is an S3 store inside the process, on loopback, that counts
// its requests and misbehaves on demand.
package s3test

import (
	"bytes"
	"encoding/pem"
	"errors"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"
)

const (
	// Bucket is the bucket that a Server begins with.
	Bucket = "test"
	// AccessKey is the only one that a Server accepts. It checks no signature.
	AccessKey = "s3test"
)

// Server is a running store. It takes only path-style requests.
type Server struct {
	// URL is its endpoint.
	URL string

	http    *httptest.Server
	backend *s3mem.Backend
	s3      http.Handler
	closing chan struct{}

	mu     sync.Mutex
	faults Faults
	counts Counts
}

// Counts are the requests that have arrived, failed ones too.
type Counts struct {
	Gets, Puts, Lists, Deletes int64
	// GetBytes and PutBytes are those of the bodies.
	GetBytes, PutBytes int64
}

// New starts a store. The caller closes it.
func New() *Server { return newServer(httptest.NewUnstartedServer(nil), (*httptest.Server).Start) }

func newServer(listener *httptest.Server, start func(*httptest.Server)) *Server {
	s := &Server{http: listener, backend: s3mem.New(), closing: make(chan struct{})}
	if err := s.backend.CreateBucket(Bucket); err != nil {
		panic(err) // A new backend has no bucket to clash with.
	}
	s.s3 = gofakes3.New(s.backend).Server()
	listener.Config.Handler = http.HandlerFunc(s.serve)
	listener.Config.ErrorLog = log.New(io.Discard, "", 0)
	start(listener)
	s.URL = listener.URL
	return s
}

// Start starts a store for the length of a test, and puts Env into the test's environment.
func Start(t testing.TB) *Server { return New().adopt(t) }

// StartTLS is Start, for a store whose certificate is trusted through AWS_CA_BUNDLE.
func StartTLS(t testing.TB) *Server {
	s := newServer(httptest.NewUnstartedServer(nil), (*httptest.Server).StartTLS).adopt(t)
	path := filepath.Join(t.TempDir(), "authority.pem")
	if err := os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: s.http.Certificate().Raw}), 0o600); err != nil {
		t.Fatal(err)
	}
	t.Setenv("AWS_CA_BUNDLE", path)
	return s
}

func (s *Server) adopt(t testing.TB) *Server {
	t.Cleanup(s.Close)
	for _, setting := range s.Env() {
		name, value, _ := strings.Cut(setting, "=")
		t.Setenv(name, value)
	}
	return s
}

// Env lists the NAME=VALUE settings that aim the SDK at this store, and at
// nothing else: no instance metadata, and none of the user's own configuration.
func (s *Server) Env() []string {
	return []string{
		"AWS_ENDPOINT_URL=" + s.URL, "AWS_ENDPOINT_URL_S3=" + s.URL, "AWS_IGNORE_CONFIGURED_ENDPOINT_URLS=false",
		"AWS_ACCESS_KEY_ID=" + AccessKey, "AWS_SECRET_ACCESS_KEY=s3test-secret", "AWS_REGION=us-east-1",
		"AWS_EC2_METADATA_DISABLED=true", "AWS_CONFIG_FILE=" + os.DevNull, "AWS_SHARED_CREDENTIALS_FILE=" + os.DevNull,
		"AWS_PROFILE=", "AWS_DEFAULT_PROFILE=", "AWS_SESSION_TOKEN=", "AWS_CA_BUNDLE=", "AWS_WEB_IDENTITY_TOKEN_FILE=",
		"AWS_CONTAINER_CREDENTIALS_FULL_URI=", "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI=",
	}
}

// Close stops the store.
func (s *Server) Close() {
	close(s.closing)
	s.http.CloseClientConnections()
	s.http.Close()
}

// Counts returns the totals so far.
func (s *Server) Counts() Counts {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.counts
}

// Keys lists the bucket under a prefix. Like Get, Put and Delete, it makes no request.
func (s *Server) Keys(prefix string) (keys []string, err error) {
	list, err := s.backend.ListBucket(Bucket, &gofakes3.Prefix{HasPrefix: true, Prefix: prefix}, gofakes3.ListBucketPage{})
	if err != nil {
		return nil, err
	}
	for _, content := range list.Contents {
		keys = append(keys, content.Key)
	}
	return keys, nil
}

// Get returns what the bucket holds under a key.
func (s *Server) Get(key string) ([]byte, error) {
	o, err := s.backend.GetObject(Bucket, key, nil)
	if err != nil {
		return nil, err
	}
	value, err := io.ReadAll(o.Contents)
	return value, errors.Join(err, o.Contents.Close())
}

// Put replaces what the bucket holds under a key.
func (s *Server) Put(key string, value []byte) error {
	_, err := s.backend.PutObject(Bucket, key, map[string]string{}, bytes.NewReader(value), int64(len(value)), nil)
	return err
}

// Delete takes a key out of the bucket.
func (s *Server) Delete(key string) error {
	_, err := s.backend.DeleteObject(Bucket, key)
	return err
}
