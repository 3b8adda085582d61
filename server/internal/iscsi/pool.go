package iscsi

import (
	"sync"

	"github.com/slabd/slabd/server/internal/buffers"
)

// amount is so much of what the pool lends.
type amount struct{ tasks, bytes int }

// account is what one connection has borrowed. The pool's lock guards it.
type account struct {
	amount
	target *targetAccount
}

// targetAccount is what all connections to one target have borrowed. A volume
// that is slow, or held to a low limit, keeps its loans for long.
type targetAccount struct {
	amount
	connections int
}

// share is how much a connection, and all those to its target, may hold, in
// percent of what the pool has left.
type share struct{ connection, target int }

func (s share) allows(connection, target, left int) bool {
	return 100*connection <= s.connection*left && 100*target <= s.target*left
}

// The smaller a buffer, the further it may draw on the pool, so that large
// commands that wait leave room for others.
var (
	taskShare = share{200, 300}
	// wholeShare is for all that a command would like, and pieceShare for the least that will do.
	wholeShare = share{50, 100}
	pieceShare = share{200, 300}
	// smallShare is for what fits a first burst, which may be on its way already.
	smallShare = share{400, 700}
)

// loan is a buffer of the pool's, or a connection's spare one.
type loan struct {
	buffer []byte
	offset int
	spare  bool
}

// pool lends tasks, each with its worker, and buffers to all connections.
type pool struct {
	mu      sync.Mutex
	free    amount
	arena   buffers.Arena
	idle    []*task // last in, first out: the warmest worker runs next
	targets map[string]*targetAccount
}

func newPool(l limits) (*pool, error) {
	memory, err := buffers.Map(l.poolBytes)
	if err != nil {
		return nil, err
	}
	return &pool{free: amount{l.poolTasks, l.poolBytes}, arena: buffers.NewArena(memory), targets: map[string]*targetAccount{}}, nil
}

// open starts the account of a connection, which must be repaid before end.
func (p *pool) open(a *account, target string) (end func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.targets[target] == nil {
		p.targets[target] = new(targetAccount)
	}
	a.target = p.targets[target]
	a.target.connections++
	return func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		if a.target.connections--; a.target.connections == 0 {
			delete(p.targets, target)
		}
	}
}

// charge books a loan, or with negative numbers its return. It needs mu.
func (p *pool) charge(a *account, tasks, bytes int) {
	a.amount = amount{a.tasks + tasks, a.bytes + bytes}
	a.target.amount = amount{a.target.tasks + tasks, a.target.bytes + bytes}
	p.free = amount{p.free.tasks - tasks, p.free.bytes - bytes}
}

// borrowTask returns nil if the account has too much of what is left, unless
// the caller has its own bound.
func (p *pool) borrowTask(a *account, bounded bool) *task {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !bounded && !taskShare.allows(a.tasks, a.target.tasks, p.free.tasks) {
		return nil
	}
	p.charge(a, 1, 0)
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
	p.charge(a, -1, 0)
	p.idle = append(p.idle, t)
}

func (p *pool) borrow(a *account, bytes int, s share) (loan, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	room := buffers.RoundUp(bytes)
	if !s.allows(a.bytes+room, a.target.bytes+room, p.free.bytes-room) {
		return loan{}, false
	}
	offset, ok := p.arena.Allocate(bytes)
	if !ok {
		return loan{}, false
	}
	p.charge(a, 0, room)
	return loan{buffer: p.arena.Memory()[offset : offset+bytes : offset+bytes], offset: offset}, true
}

func (p *pool) repay(a *account, l loan) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.arena.Free(l.offset, len(l.buffer))
	p.charge(a, 0, -buffers.RoundUp(len(l.buffer)))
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
