package iscsi

import (
	"sync"

	"github.com/slabd/slabd/server/internal/buffers"
)

// account is what one connection has borrowed. The pool's lock guards it.
type account struct{ tasks, bytes int }

// loan is a buffer of the pool's, or a connection's spare one.
type loan struct {
	buffer []byte
	offset int
	spare  bool
}

// pool lends tasks, each with its worker, and buffers to all connections.
type pool struct {
	mu    sync.Mutex
	free  account
	arena buffers.Arena
	idle  []*task // last in, first out: the warmest worker runs next
}

func newPool(l limits) (*pool, error) {
	memory, err := buffers.Map(l.poolBytes)
	if err != nil {
		return nil, err
	}
	return &pool{free: account{l.poolTasks, l.poolBytes}, arena: buffers.NewArena(memory)}, nil
}

// borrowTask returns nil if the account has too much of what is left, unless
// the caller has its own bound.
func (p *pool) borrowTask(a *account, bounded bool) *task {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !bounded && a.tasks > 2*p.free.tasks {
		return nil
	}
	a.tasks, p.free.tasks = a.tasks+1, p.free.tasks-1
	if last := len(p.idle) - 1; last >= 0 {
		t := p.idle[last]
		p.idle = p.idle[:last]
		return t
	}
	t := &task{start: make(chan struct{}, 1)}
	go t.work()
	return t
}

func (p *pool) repayTask(a *account, t *task) {
	p.mu.Lock()
	defer p.mu.Unlock()
	a.tasks, p.free.tasks = a.tasks-1, p.free.tasks+1
	p.idle = append(p.idle, t)
}

// borrow lends an account up to half of what it leaves, or for data that is on
// its way and so cannot wait, up to four times what it leaves.
func (p *pool) borrow(a *account, bytes int, urgent bool) (loan, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	room := buffers.RoundUp(bytes)
	held, left := a.bytes+room, p.free.bytes-room
	if held > 4*left || !urgent && held > left/2 {
		return loan{}, false
	}
	offset, ok := p.arena.Allocate(bytes)
	if !ok {
		return loan{}, false
	}
	a.bytes, p.free.bytes = held, left
	return loan{buffer: p.arena.Memory()[offset : offset+bytes : offset+bytes], offset: offset}, true
}

func (p *pool) repay(a *account, l loan) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.arena.Free(l.offset, len(l.buffer))
	room := buffers.RoundUp(len(l.buffer))
	a.bytes, p.free.bytes = a.bytes-room, p.free.bytes+room
}

// close ends the workers. Everything must have been repaid.
func (p *pool) close() error {
	if p == nil {
		return nil
	}
	for _, t := range p.idle {
		close(t.start)
	}
	return buffers.Unmap(p.arena.Memory())
}
