package throttle

import "sync"

// Interrupter ends the waits of one client. The zero value is ready for use.
type Interrupter struct {
	mu    sync.Mutex
	holds int
	// signal is closed for as long as there are holds.
	signal chan struct{}
}

// Interrupt fails the waits that have begun, and all that begin before resume is called.
func (i *Interrupter) Interrupt() (resume func()) {
	i.mu.Lock()
	defer i.mu.Unlock()
	if i.holds++; i.holds == 1 {
		close(i.current())
	}
	return sync.OnceFunc(func() {
		i.mu.Lock()
		defer i.mu.Unlock()
		if i.holds--; i.holds == 0 {
			i.signal = nil
		}
	})
}

func (i *Interrupter) interrupted() <-chan struct{} {
	if i == nil {
		return nil
	}
	i.mu.Lock()
	defer i.mu.Unlock()
	return i.current()
}

func (i *Interrupter) current() chan struct{} {
	if i.signal == nil {
		i.signal = make(chan struct{})
	}
	return i.signal
}
