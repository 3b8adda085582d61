package nbd

import (
	"log/slog"
	"net"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/slabd/slabd/internal/nbdtest"
)

const mib = 1 << 20

var (
	request = nbdtest.Request
	noise   = nbdtest.Noise
)

// fixture is a running server. When its test ends, it checks that the server
// gave back every disk and every loan.
type fixture struct {
	*Server
	t    testing.TB
	addr net.Addr
	log  logBuffer
}

func start(t testing.TB, exports memExports, adjust ...func(*limits)) *fixture {
	t.Helper()
	return startWithTLS(t, exports, TLS{}, adjust...)
}

func startWithTLS(t testing.TB, exports memExports, tls TLS, adjust ...func(*limits)) *fixture {
	t.Helper()
	f := &fixture{t: t}
	f.Server = NewServer(exports, tls, slog.New(slog.NewTextHandler(&f.log, nil)))
	f.limits.pool.bytes = 16 * mib // the race detector is slow to set up more
	for _, change := range adjust {
		change(&f.limits)
	}
	f.addr = f.listen("tcp", "127.0.0.1:0")
	t.Cleanup(func() {
		_ = f.Close() // the tests of Close look at its result
		f.sessions.Wait()
		for name, d := range exports {
			if n := d.holders.Load(); n != 0 {
				t.Errorf("%s is left with %d holders", name, n)
			}
		}
		if f.pool != nil && f.lent() != (loan{}) {
			t.Errorf("%+v was never repaid", f.lent())
		}
	})
	return f
}

func startDisk(t testing.TB, d *memDisk, adjust ...func(*limits)) *fixture {
	t.Helper()
	return start(t, memExports{"disk0": d}, adjust...)
}

func (f *fixture) listen(network, address string) net.Addr {
	f.t.Helper()
	l, err := net.Listen(network, address)
	if err != nil {
		f.t.Fatal(err)
	}
	served := make(chan error, 1)
	go func() { served <- f.Serve(l) }()
	f.t.Cleanup(func() {
		_ = f.Close()
		if err := <-served; err != nil {
			f.t.Error(err)
		}
	})
	return l.Addr()
}

func (f *fixture) listenUnix() net.Addr {
	return f.listen("unix", filepath.Join(f.t.TempDir(), "s"))
}

func (f *fixture) attach(mode nbdtest.Mode) *nbdtest.Client {
	f.t.Helper()
	return nbdtest.Attach(f.t, f.addr, "disk0", mode)
}

func (f *fixture) lent() loan {
	f.pool.mu.Lock()
	defer f.pool.mu.Unlock()
	return loan{f.limits.pool.tasks - f.pool.free.tasks, f.limits.pool.bytes - f.pool.free.bytes}
}

func (f *fixture) connections() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return len(f.clients)
}

func fullPool(l *limits) { l.pool = defaultLimits.pool }

// emptyPool leaves every connection to its own buffers.
func emptyPool(l *limits) { l.pool = loan{tasks: 0, bytes: blockBytes} }

func smallPool(l *limits) { l.pool, l.each = loan{12, 2 * mib}, loan{6, mib} }

// eachPath runs a test on every way that a request can take through the server.
func eachPath(t *testing.T, size int, test func(t *testing.T, d *memDisk, f *fixture, mode nbdtest.Mode)) {
	for _, path := range []struct {
		name   string
		slow   func(int64) bool
		adjust []func(*limits)
	}{
		{"inline", never, nil},
		{"workers", always, nil},
		{"alone", always, []func(*limits){emptyPool}},
		{"mixed", func(offset int64) bool { return offset/sectorBytes%3 == 0 }, []func(*limits){smallPool}},
	} {
		for _, mode := range []nbdtest.Mode{nbdtest.Simple, nbdtest.Structured} {
			t.Run(path.name+"-"+string(mode), func(t *testing.T) {
				d := newDisk(t, size, path.slow)
				test(t, d, startDisk(t, d, path.adjust...), mode)
			})
		}
	}
}

func eventually(t testing.TB, what string, happened func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !happened(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain until %s", what)
		}
	}
}

type logBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

func (f *fixture) awaitLog(text string) {
	f.t.Helper()
	eventually(f.t, "the log says "+text, func() bool { return strings.Contains(f.log.String(), text) })
}
