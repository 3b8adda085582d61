//go:build interop

package interop

import (
	"context"
	"io"
	"math"
	"net"
	"path/filepath"
	"sync/atomic"
	"testing"
)

// relay is another path to a server, which can be cut.
type relay struct {
	listener net.Listener
	// sent counts the bytes for the server. Those past limit are dropped.
	sent, limit atomic.Int64
	cut         context.CancelFunc
}

func newRelay(t *testing.T, network, endpoint string) *relay {
	address := "127.0.0.1:0"
	if network == "unix" {
		address = filepath.Join(t.TempDir(), "r")
	}
	l, err := net.Listen(network, address)
	check(t, err)
	ctx, cut := context.WithCancel(t.Context())
	r := &relay{listener: l, cut: cut}
	r.limit.Store(math.MaxInt64)
	context.AfterFunc(ctx, func() { _ = l.Close() })
	// Any failure here is a broken path, which the two ends report.
	pass := func(from, to net.Conn, through io.Writer) {
		defer context.AfterFunc(ctx, func() { _ = from.Close() })()
		_, _ = io.Copy(through, from)
		_, _ = from.Close(), to.Close()
	}
	go func() {
		for near, err := l.Accept(); err == nil; near, err = l.Accept() {
			if far, err := net.Dial(network, endpoint); err != nil {
				_ = near.Close()
			} else {
				go pass(far, near, near)
				go pass(near, far, valve{r, far})
			}
		}
	}()
	return r
}

func (r *relay) dropping() bool { return r.sent.Load() > r.limit.Load() }

// valve is the way to the server.
type valve struct {
	relay *relay
	to    io.Writer
}

func (v valve) Write(p []byte) (int, error) {
	if v.relay.sent.Add(int64(len(p))); v.relay.dropping() {
		return len(p), nil
	}
	return v.to.Write(p)
}
