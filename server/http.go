package server

import (
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"sync/atomic"
	"time"

	"github.com/slabd/slabd/server/internal/guard"
	"github.com/slabd/slabd/server/internal/statedir"
)

const (
	maxHTTPConnections = 256
	// replyTimeout ends a connection whose client does not take its answer.
	replyTimeout = 10 * time.Minute
)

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

// start listens, unless that is off, and returns the URL. Call stop afterwards, even if it fails.
func (f *httpFront) start(dir *statedir.Dir, log *slog.Logger) (url string, err error) {
	if f.config.Address == Off {
		return "", nil
	}
	if err := f.findToken(dir); err != nil {
		return "", err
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
