package raid

import (
	"encoding/hex"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/slabd/slabd/raid/internal/label"
)

// FormatVersion is the version in the labels of the pools that this code writes.
const FormatVersion = label.Version

const rowBytes = 4096

// Pool is an open set of devices.
type Pool struct {
	id        label.PoolID
	devices   []*device
	each      fanOut
	log       *slog.Logger
	damageLog rate.Sometimes
	halted    atomic.Pointer[error]
	hostFull  atomic.Bool

	mu        sync.Mutex
	tiers     [tierCount]tier
	groups    []*group // in order of ID
	nextGroup uint64
	// tableVersion counts the changes that must reach a root record before a Sync returns.
	tableVersion atomic.Uint64

	// thinMu makes Keep and Discard take turns.
	thinMu          sync.Mutex
	metadataReserve atomic.Int64

	rootMu         sync.Mutex
	root           rootState
	durableVersion atomic.Uint64
}

type tier struct {
	label.Tier
	// Both count data bytes, in the groups there are and those that could be made.
	totalBytes, freeBytes atomic.Int64
}

func newPool(id label.PoolID, members []Member, log *slog.Logger) *Pool {
	return &Pool{id: id, each: fanOutFor(members), log: log, damageLog: rate.Sometimes{First: 10, Interval: 10 * time.Second}}
}

// ID is the pool's identity, in hexadecimal.
func (p *Pool) ID() string { return hex.EncodeToString(p.id[:]) }

// Halted is why the pool takes no more writes, or nil.
func (p *Pool) Halted() error {
	if err := p.halted.Load(); err != nil {
		return *err
	}
	return nil
}

func (p *Pool) halt(err error) error {
	if p.halted.CompareAndSwap(nil, &err) {
		p.log.Error("the pool takes no more writes", "cause", err)
	}
	return p.Halted()
}

// fanOut calls f(0) to f(n-1), each of which uses one device, and waits for them.
type fanOut func(n int, f func(i int))

// fanOutFor overlaps the calls, unless the devices say that they never wait.
func fanOutFor(members []Member) fanOut {
	for _, m := range members {
		if _, ok := m.Device.(interface{ NeverWaits() }); !ok {
			return together
		}
	}
	return func(n int, f func(int)) {
		for i := range n {
			f(i)
		}
	}
}

func together(n int, f func(i int)) {
	var wg sync.WaitGroup
	for i := 1; i < n; i++ {
		wg.Go(func() { f(i) })
	}
	if n > 0 {
		f(0)
	}
	wg.Wait()
}
