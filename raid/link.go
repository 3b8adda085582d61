package raid

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// DefaultDeadline is how long a device may take over a call. It is less than
	// the 30 s after which Linux gives up on a request.
	DefaultDeadline = 15 * time.Second
	// syncBytesPerSecond is the slowest that a sound device is expected to empty its cache.
	syncBytesPerSecond = 20 << 20
)

var (
	errSlow = errors.New("the device is slow to answer")
	errCut  = errors.New("the device has failed")
)

// link is a Device for as long as it takes part in the pool. A call that hangs
// cannot be cancelled, so each runs on a goroutine of its own, and the caller
// stops waiting when the device is failed. It may then reuse the bytes of a write,
// which is harmless: all on a failed device is stale until it has been rebuilt.
type link struct {
	io   Device // nil if the device is missing
	path string
	// calls counts those under way. From closed on, no more may begin.
	calls atomic.Int64
	// late counts the calls that are past their time.
	late          atomic.Int32
	unsyncedBytes atomic.Int64
	cut           chan struct{}
	traffic       Traffic
}

const closed = 1 << 40

func newLink(io Device, path string) *link {
	return &link{io: io, path: path, cut: make(chan struct{})}
}

func (l *link) enter() bool {
	if l.calls.Add(1) < closed && l.io != nil {
		return true
	}
	l.calls.Add(-1)
	return false
}

func (l *link) leave() { l.calls.Add(-1) }

// shut reports that the last call has ended, once.
func (l *link) shut() bool { return l.io != nil && l.calls.CompareAndSwap(0, closed) }

func (l *link) tryRead(b []byte, offset int64) bool {
	if !l.enter() {
		return false
	}
	defer l.leave()
	done := l.io.TryRead(b, offset)
	if done {
		l.traffic.CachedReads.add(len(b))
	}
	return done
}

type action uint8

const (
	readBriefly action = iota // gives up with errSlow, for parity to stand in
	read
	readMedia
	write
	syncCache
	allocate
	discard
	probe
)

func (a action) String() string {
	return [...]string{"read", "read", "read", "write", "sync", "allocation", "discard", "check"}[a]
}

// request is a call of a device.
type request struct {
	action         action
	buf            []byte
	offset, length int64
}

func (r *request) on(d Device) error {
	switch r.action {
	case readBriefly, read:
		return d.Read(r.buf, r.offset)
	case readMedia:
		return d.ReadMedia(r.buf, r.offset)
	case write:
		return d.Write(r.buf, r.offset)
	case syncCache:
		return d.Sync()
	case allocate:
		return d.Allocate(r.offset, r.length)
	case discard:
		return d.Discard(r.offset, r.length)
	}
	return d.Present()
}

// call is a request that is under way. One that is given up on is not reused.
type call struct {
	request
	link  *link
	own   []byte // what a read goes into, as it may end after its caller has gone
	run   func()
	done  chan error
	timer *time.Timer
}

type callPool struct{ sync.Pool }

func (cp *callPool) get() *call {
	if c, ok := cp.Get().(*call); ok {
		return c
	}
	c := &call{done: make(chan error, 1), timer: time.NewTimer(time.Hour)}
	c.run = func() {
		err := c.link.counted(&c.request)
		c.link.leave()
		c.done <- err
	}
	return c
}

// perform makes a call, and fails the device if that takes past the deadline.
func (p *Pool) perform(d *device, r request) error {
	l := d.link.Load()
	if r.action == readBriefly && l.late.Load() > 0 {
		return errSlow
	}
	if !p.serial && r.action <= read && l.tryRead(r.buf, r.offset) {
		return nil
	}
	if !l.enter() {
		return errCut
	}
	if p.serial {
		defer l.leave()
		return l.counted(&r)
	}
	c := p.calls.get()
	if c.request, c.link = r, l; r.action <= readMedia {
		c.own = slices.Grow(c.own[:0], len(r.buf))[:len(r.buf)]
		c.buf = c.own
	}
	go c.run()
	c.timer.Reset(p.deadline / 15)
	var err error
	select {
	case err = <-c.done:
	case <-c.timer.C:
		l.late.Add(1)
		if r.action == readBriefly {
			go p.awaitLate(d, c) //nolint:errcheck // Nobody wants the bytes any more.
			return errSlow
		}
		if err = p.awaitLate(d, c); errors.Is(err, errCut) {
			return err
		}
	}
	c.timer.Stop()
	if r.action <= readMedia {
		copy(r.buf, c.own)
	}
	c.buf, c.link = nil, nil
	p.calls.Put(c)
	return err
}

func (p *Pool) awaitLate(d *device, c *call) error {
	l, limit := c.link, p.deadline
	defer l.late.Add(-1)
	if c.action == syncCache {
		limit += time.Duration(l.unsyncedBytes.Load()/syncBytesPerSecond) * time.Second
	}
	c.timer.Reset(limit - p.deadline/15)
	for rounds := 1; ; rounds++ {
		select {
		case err := <-c.done:
			return err
		case <-l.cut:
			return errCut
		case <-c.timer.C:
			// When most are late the machine may be at fault, but not for ever while one answers.
			if late, online := p.countLate(); late <= 1 || 2*late <= online || rounds >= 3 && late < online {
				p.failIfCovered(d, fmt.Sprintf("a %s had no answer within %v", c.action, limit))
			}
			c.timer.Reset(p.deadline)
		}
	}
}

func (p *Pool) countLate() (late, online int) {
	for _, d := range p.members() {
		if d.online() {
			if online++; d.link.Load().late.Load() > 0 {
				late++
			}
		}
	}
	return late, online
}
