package raid

import (
	"encoding/hex"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"

	"github.com/slabd/slabd/raid/internal/label"
)

// FormatVersion is the version in the labels of the pools that this code writes.
const FormatVersion = label.Version

const rowBytes = 4096

// Pool is an open set of devices.
type Pool struct {
	id        label.PoolID
	devices   atomic.Pointer[[]*device] // by number; replaced under mu
	serial    bool
	deadline  time.Duration
	calls     callPool
	log       *slog.Logger
	damageLog rate.Sometimes
	halted    atomic.Pointer[error]

	mu         sync.Mutex
	writeEnded sync.Cond
	tiers      [tierCount]tier
	groups     []*group // in order of ID
	nextGroup  uint64
	upkeep     label.Upkeep
	// recorded is the groups of each root record that a restart could find.
	recorded [][]label.Group
	// epoch counts the syncs of all devices that have begun, and syncedEpoch is the last that ended.
	epoch, syncedEpoch uint64
	// tableVersion counts the changes that must reach a root record before a Sync returns.
	tableVersion atomic.Uint64
	generation   atomic.Uint64
	thrifty      atomic.Bool
	// scratchBytes is the space in groups that is lent as Scratch.
	scratchBytes atomic.Int64

	// thinMu makes Keep and Discard take turns.
	thinMu          sync.Mutex
	hostFull        atomic.Bool
	metadataReserve atomic.Int64

	membershipMu, rebuildMu, scrubMu sync.Mutex
	mendMemory                       *semaphore.Weighted
	scrubSavedAt                     time.Time

	rootMu         sync.Mutex
	root           rootState
	durableVersion atomic.Uint64
}

type tier struct {
	label.Tier
	// whole says that none of the tier's devices is out, but for those being removed.
	whole bool
	// Both count data bytes, in the groups there are and those that could be made.
	totalBytes, freeBytes atomic.Int64
	shape                 atomic.Pointer[Shape] // of Tier, for use without the lock
	parityNow             atomic.Int32
}

func newPool(id label.PoolID, members []Member, log *slog.Logger) *Pool {
	p := &Pool{
		id: id, serial: neverWait(members), deadline: DefaultDeadline, log: log,
		damageLog: rate.Sometimes{First: 10, Interval: 10 * time.Second}, mendMemory: semaphore.NewWeighted(mendBytes),
	}
	p.writeEnded.L = &p.mu
	return p
}

func (p *Pool) members() []*device { return *p.devices.Load() }

// ID is the pool's identity, in hexadecimal.
func (p *Pool) ID() string { return hex.EncodeToString(p.id[:]) }

// Concurrency is how many reads one request does well to have under way at once.
func (p *Pool) Concurrency() int {
	if p.serial {
		return 1
	}
	return 16
}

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

// neverWait reports whether the devices all say so, in which case overlapping
// their calls would gain nothing.
func neverWait(members []Member) bool {
	for _, m := range members {
		if _, ok := m.Device.(interface{ NeverWaits() }); !ok {
			return false
		}
	}
	return true
}

// each calls f(0) to f(n-1), each of which uses one device, and waits for them.
func (p *Pool) each(n int, f func(i int)) {
	if !p.serial {
		together(n, f)
		return
	}
	for i := range n {
		f(i)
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
