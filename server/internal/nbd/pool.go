package nbd

import (
	"sync"

	"github.com/slabd/slabd/server/internal/buffers"
)

// loan is an amount of what the pool lends.
type loan struct{ tasks, bytes int }

// account is what one connection has borrowed. The pool's lock guards it.
type account struct {
	loan
	volume *volumeAccount
	repaid sync.Cond
}

// volumeAccount is what all connections to one volume have borrowed. A volume
// that is slow, or held to a low limit, keeps its tasks for long.
type volumeAccount struct {
	loan
	uuid        string
	connections int
}

// pool lends tasks, each with a worker and a buffer, to all connections.
type pool struct {
	each loan

	mu      sync.Mutex
	free    loan
	arena   buffers.Arena
	idle    []*task // last in, first out: the warmest worker runs next
	volumes map[string]*volumeAccount
}

func newPool(l limits) (*pool, error) {
	memory, err := buffers.Map(l.pool.bytes)
	if err != nil {
		return nil, err
	}
	return &pool{
		each: l.each, free: l.pool, arena: buffers.NewArena(memory),
		idle: make([]*task, 0, l.pool.tasks), volumes: map[string]*volumeAccount{},
	}, nil
}

// open starts the account of a connection to a volume, which settle ends.
func (p *pool) open(a *account, uuid string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.volumes[uuid] == nil {
		p.volumes[uuid] = &volumeAccount{uuid: uuid}
	}
	a.volume, a.repaid.L = p.volumes[uuid], &p.mu
	a.volume.connections++
}

// tryBorrow returns a task with a buffer of the given length, or nil.
func (p *pool) tryBorrow(a *account, bytes int) *task {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.lend(a, bytes)
}

// borrow is like tryBorrow, but waits for as long as the account's own tasks
// are what stands in the way. A request that fits a connection's own buffers
// does not wait for memory: serving it from those costs nothing extra.
func (p *pool) borrow(a *account, bytes int) *task {
	p.mu.Lock()
	defer p.mu.Unlock()
	for {
		if t := p.lend(a, bytes); t != nil {
			return t
		}
		if a.tasks < p.each.tasks && (bytes < boxBytes || a.bytes < bytes) {
			return nil
		}
		a.repaid.Wait()
	}
}

func (p *pool) lend(a *account, bytes int) *task {
	held := loan{a.tasks + 1, a.bytes + buffers.RoundUp(bytes)}
	volumeHeld := loan{a.volume.tasks + 1, a.volume.bytes + buffers.RoundUp(bytes)}
	left := loan{p.free.tasks - 1, p.free.bytes - buffers.RoundUp(bytes)}
	if held.tasks > p.each.tasks || volumeHeld.tasks > 2*left.tasks {
		return nil
	}
	var offset int
	if bytes > 0 {
		// Small requests may go further, so that large ones that wait leave them room.
		overdrawn := held.bytes > p.each.bytes || volumeHeld.bytes > 2*left.bytes
		if overdrawn && (bytes > smallBytes || volumeHeld.bytes > 3*left.bytes) {
			return nil
		}
		var ok bool
		if offset, ok = p.arena.Allocate(bytes); !ok {
			return nil
		}
	}
	a.loan, a.volume.loan, p.free = held, volumeHeld, left

	var t *task
	if last := len(p.idle) - 1; last >= 0 {
		t, p.idle = p.idle[last], p.idle[:last]
	} else {
		t = &task{start: make(chan struct{}, 1)}
		go t.work()
	}
	t.buffer, t.arenaOffset = p.arena.Memory()[offset:offset+bytes:offset+bytes], offset
	return t
}

// repay takes back a list of tasks.
func (p *pool) repay(a *account, first *task) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for first != nil {
		t := first
		first = t.next
		if len(t.buffer) > 0 {
			p.arena.Free(t.arenaOffset, len(t.buffer))
		}
		room := buffers.RoundUp(len(t.buffer))
		a.loan = loan{a.tasks - 1, a.bytes - room}
		a.volume.loan = loan{a.volume.tasks - 1, a.volume.bytes - room}
		p.free = loan{p.free.tasks + 1, p.free.bytes + room}
		t.conn, t.next = nil, nil
		p.idle = append(p.idle, t)
	}
	a.repaid.Signal()
}

func (p *pool) owed(a *account) loan {
	p.mu.Lock()
	defer p.mu.Unlock()
	return a.loan
}

// settle waits until the account has repaid everything, and ends it.
func (p *pool) settle(a *account) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for a.tasks > 0 {
		a.repaid.Wait()
	}
	if a.volume.connections--; a.volume.connections == 0 {
		delete(p.volumes, a.volume.uuid)
	}
}

// close ends the workers. Every account must be settled.
func (p *pool) close() error {
	for _, t := range p.idle {
		close(t.start)
	}
	return buffers.Unmap(p.arena.Memory())
}
