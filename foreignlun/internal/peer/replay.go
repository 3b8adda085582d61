package peer

import (
	"bytes"
	"context"
	"io"
	"net"
	"sync"
	"time"
)

// Replay is a pipeline.Network whose peer plays a part, whatever it is told. It
// says the first line unasked, and one more for each write. Then it hangs up.
func Replay(lines ...[]byte) func(context.Context, string, string) (net.Conn, error) {
	return func(context.Context, string, string) (net.Conn, error) {
		r := &replay{lines: lines[1:]}
		r.said.Write(lines[0])
		r.changed.L = &r.mu
		return r, nil
	}
}

type replay struct {
	mu      sync.Mutex
	changed sync.Cond
	said    bytes.Buffer
	lines   [][]byte
}

func (r *replay) Read(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for r.said.Len() == 0 && len(r.lines) > 0 {
		r.changed.Wait()
	}
	if r.said.Len() == 0 {
		return 0, io.EOF
	}
	return r.said.Read(p)
}

func (r *replay) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.lines) > 0 {
		r.said.Write(r.lines[0])
		r.lines = r.lines[1:]
	}
	r.changed.Broadcast()
	return len(p), nil
}

func (r *replay) Close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.lines = nil
	r.changed.Broadcast()
	return nil
}

func (r *replay) SetDeadline(time.Time) error      { return r.Close() }
func (r *replay) SetReadDeadline(time.Time) error  { return nil }
func (r *replay) SetWriteDeadline(time.Time) error { return nil }
func (r *replay) LocalAddr() net.Addr              { return &net.TCPAddr{} }
func (r *replay) RemoteAddr() net.Addr             { return &net.TCPAddr{} }
