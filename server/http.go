package server

import (
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"sync/atomic"
	"time"

	"github.com/slabd/slabd/internal/durable"
	"github.com/slabd/slabd/internal/textfile"
	"github.com/slabd/slabd/server/internal/guard"
	"github.com/slabd/slabd/server/internal/statedir"
)

const (
	tokenName          = "api.token"
	maxHTTPConnections = 256
	// replyTimeout ends a connection whose client does not take its answer.
	replyTimeout = 10 * time.Minute
)

var tokenSyntax = regexp.MustCompile(`^[!-~]{16,}$`)

// HTTPConfig describes the listener for the API, the metrics and the status page.
type HTTPConfig struct {
	Address string // HOST:PORT or Off
	// TokenFile has the bearer token. If it is empty, one is kept in the state directory.
	TokenFile string
	// Hosts are further DNS names by which clients without the token may call the server.
	Hosts             []string
	CertFile, KeyFile string // PEM
}

func (c HTTPConfig) check() error {
	if err := checkAddress("http", c.Address, "HOST:PORT or off"); err != nil {
		return err
	}
	for _, host := range c.Hosts {
		if !hostSyntax.MatchString(host) {
			return badSetting("http-host", "%q is not a DNS name: write one such as storage.example.com, with no port", host)
		}
	}
	return checkPair("http-tls", c.CertFile, c.KeyFile)
}

// httpFront is the HTTP listener. It answers from before the pool is open, so
// that a probe can tell a long recovery from a dead server.
type httpFront struct {
	config HTTPConfig
	tls    *tls.Config
	token  string
	// newTokenPath is where the token has yet to be saved.
	newTokenPath string

	server      *http.Server // nil if off
	routes      atomic.Pointer[http.Handler]
	connections atomic.Int32
	failed      chan error
}

func (c HTTPConfig) load() (f *httpFront, err error) {
	f = &httpFront{config: c, failed: make(chan error, 1)}
	if c.Address == Off {
		return f, nil
	}
	if c.TokenFile != "" {
		if f.token, err = readToken(c.TokenFile); err != nil {
			return nil, badSetting("http-token-file", "%w", err)
		}
	}
	if c.CertFile != "" {
		f.tls, err = loadPair("http-tls", c.CertFile, c.KeyFile)
	}
	return f, err
}

func readToken(path string) (string, error) {
	token, err := textfile.ReadSecret(path)
	if err == nil && !tokenSyntax.MatchString(token) {
		return "", fmt.Errorf("%s has no usable token: write 16 or more ASCII characters without spaces, as `openssl rand -hex 16` does", path)
	}
	return token, err
}

// start listens, unless that is off, and returns the URL. Call stop afterwards, even if it fails.
func (f *httpFront) start(dir *statedir.Dir, log *slog.Logger) (url string, err error) {
	if f.config.Address == Off {
		return "", nil
	}
	if f.token == "" {
		path := filepath.Join(dir.Path(), tokenName)
		if f.token, err = readToken(path); errors.Is(err, fs.ErrNotExist) {
			f.token, f.newTokenPath = rand.Text(), path
		} else if err != nil {
			return "", fmt.Errorf("%w; or delete it to have a new one made", err)
		}
	}
	listener, bound, err := listenFor("HTTP", f.config.Address)
	if err != nil {
		return "", err
	}
	address, _ := listener.Addr().(*net.TCPAddr)
	policy := guard.Policy{Token: f.token, Loopback: address.IP.IsLoopback(), Hosts: f.hosts()}
	url = "http://" + bound
	if f.tls != nil {
		listener, url = tls.NewListener(listener, f.tls), "https://"+bound
	} else if !policy.Loopback {
		log.Warn("the API's token would cross the network unencrypted: give --http-tls-cert and --http-tls-key", "address", bound)
	}

	f.offer(nil)
	f.server = newHTTPServer(policy.Protect(f, log), log)
	f.server.WriteTimeout, f.server.ConnState = replyTimeout, f.limitConnections
	go func() { f.failed <- fmt.Errorf("the HTTP listener failed: %w", f.server.Serve(listener)) }()
	return url, nil
}

func (f *httpFront) hosts() []string {
	hosts := append([]string{}, f.config.Hosts...)
	if name, _, err := net.SplitHostPort(f.config.Address); err == nil && name != "" {
		hosts = append(hosts, name)
	}
	if name, err := os.Hostname(); err == nil {
		hosts = append(hosts, name)
	}
	return hosts
}

func (f *httpFront) limitConnections(conn net.Conn, state http.ConnState) {
	switch state {
	case http.StateNew:
		if f.connections.Add(1) > maxHTTPConnections {
			_ = conn.Close() // nothing has been sent on it
		}
	case http.StateClosed:
		f.connections.Add(-1)
	}
}

// saveToken keeps a new token. It waits for the pool, so that a refusal to start leaves nothing behind.
func (f *httpFront) saveToken() error {
	if f.newTokenPath == "" {
		return nil
	}
	if err := durable.WriteFile(f.newTokenPath, []byte(f.token+"\n")); err != nil {
		return fmt.Errorf("cannot save the API's token: %w: mend that, or give --http-token-file", err)
	}
	return nil
}

// offer sets what is served beside /healthz. With nil, the server is not ready.
func (f *httpFront) offer(routes http.Handler) { f.routes.Store(new(withHealth(routes))) }

func (f *httpFront) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	(*f.routes.Load()).ServeHTTP(w, r)
}

func (f *httpFront) stop() error {
	if f.server == nil {
		return nil
	}
	return stopHTTP(f.server)
}
