package layout

import (
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/slabd/slabd/internal/turn"
	"github.com/slabd/slabd/layout/internal/catalog"
	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/fingerprints"
	"github.com/slabd/slabd/layout/internal/index"
	"github.com/slabd/slabd/layout/internal/pace"
	"github.com/slabd/slabd/layout/internal/pages"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/tree"
	"github.com/slabd/slabd/layout/internal/windows"
	"github.com/slabd/slabd/raid"
)

const blockBytes = pointer.BlockBytes

// Limits.
const (
	FormatVersion = raid.FormatVersion
	MinCacheBytes = 8 << 20
	// IndexRoomBytes is the free space that devices must leave on the index's
	// file system: what the index needs, and some for it to grow into.
	IndexRoomBytes = index.RoomBytes + 64<<20
)

// Pool is an open pool.
type Pool struct {
	raid       *raid.Pool
	catalog    *catalog.Store
	index      index.Index
	scale      atomic.Pointer[sizes]
	cacheBytes int64
	release    func(raid.Device)
	log        *slog.Logger
	fatal      chan error

	mu sync.Mutex
	// changed is signalled when a chunk is placed or a record is written.
	changed sync.Cond
	cache   *pages.Cache
	chunks  *chunkmap.Map
	forest  tree.Forest
	ids     counters
	volumes volumeTable
	regions regionTable
	notes   noteTable
	sources map[uint32]*foreignSource
	// fingerprints is nil until a volume dedups.
	fingerprints *fingerprints.Table
	stage        stage
	journal      journalState
	loss         lossState
	stopped      error

	adminMu    sync.Mutex
	upkeepTurn turn.Turn
	tiering    tieringState
	space      spaceState
	points     pointState
	mover      moverState
	realigning realignState
	pacer      pace.Pacer
	windows    windows.Set
	background background
}

// ID is the pool's identity, in hexadecimal.
func (p *Pool) ID() string { return p.raid.ID() }

// Fatal yields an error if the pool can be served no longer. Close still flushes.
func (p *Pool) Fatal() <-chan error { return p.fatal }

// Close makes all writes durable. No other call may be running.
func (p *Pool) Close() error {
	p.background.stop()
	err := p.checkpoint(closing)
	if err != nil {
		// The journal keeps the writes just as well; the next start takes longer.
		p.log.Warn("closing without a consistency point", "cause", err)
		err = p.flush()
	}
	p.mu.Lock()
	p.stopped = errClosed
	p.mu.Unlock()
	for _, s := range p.sourcesInOrder() {
		err = errors.Join(err, p.closeSource(s))
	}
	return errors.Join(err, p.index.Close())
}
