package raid

import (
	"fmt"
	"time"
)

// outsider is a device that has no link, as it is not in the pool yet or no
// longer. Once a call has taken past the deadline it gets no more, so that a hung
// one holds up nothing for long. It is for one goroutine.
type outsider struct {
	io       Device
	deadline time.Duration // 0 for none
	hung     error
}

func newOutsider(d Device, deadline time.Duration) *outsider {
	if neverWait([]Member{{Device: d}}) {
		deadline = 0
	}
	return &outsider{io: d, deadline: deadline}
}

func (o *outsider) do(a action, b []byte, offset int64) error {
	r := request{action: a, buf: b, offset: offset}
	if o.hung != nil {
		return o.hung
	}
	if o.deadline == 0 {
		return r.on(o.io)
	}
	own, done := r, make(chan error, 1)
	if a <= readMedia {
		own.buf = make([]byte, len(b))
	}
	go func() { done <- own.on(o.io) }()
	select {
	case err := <-done:
		if a <= readMedia {
			copy(b, own.buf)
		}
		return err
	case <-time.After(o.deadline):
		o.hung = fmt.Errorf("a %s had no answer within %v", a, o.deadline)
		return o.hung
	}
}
