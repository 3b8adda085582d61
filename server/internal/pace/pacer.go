package pace

import (
	"io"
	"os"
	"runtime"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// mutedBytes is how much input a muted socket takes before it wakes anyone.
const mutedBytes = 32 << 10

// pacers counts the readers that hold on to a processor while they nap or
// spin. They may have half of them, which is none if there is only one.
var pacers atomic.Int32

// pacer reads a socket with few wake-ups, as its rhythm advises. Waking a
// thread costs more than serving a request from memory, and a client on the
// same host pays for it with every request that it sends.
type pacer struct {
	socket syscall.RawConn
	rhythm *Rhythm
	// idle reports whether the connection has no task out. Otherwise a spin
	// would take the processor from its own workers.
	idle       func() bool
	mostPacers int32
	muted      bool

	// The arguments and results of attempt, which is bound once.
	attemptFunc func(fd uintptr) bool
	buffer      []byte
	first       bool
	n           int
	err         error
}

// Reader returns a pacer, or socket itself if that is more than a descriptor.
func Reader(socket io.Reader, r *Rhythm, idle func() bool) io.Reader {
	plain, ok := socket.(syscall.Conn)
	if !ok {
		return socket
	}
	raw, err := plain.SyscallConn()
	if err != nil {
		return socket // whose first read reports the trouble
	}
	p := &pacer{socket: raw, rhythm: r, idle: idle, mostPacers: int32(runtime.GOMAXPROCS(0) / 2)}
	p.attemptFunc = p.attempt
	return p
}

func (p *pacer) Read(b []byte) (int, error) {
	p.buffer, p.first = b, true
	if err := p.socket.Read(p.attemptFunc); err != nil {
		return 0, err
	}
	return p.n, p.err
}

// attempt returns false to sleep until the socket has input, and be called again.
func (p *pacer) attempt(fd uintptr) bool {
	if p.first {
		p.first = false
		done := pacers.Add(1) <= p.mostPacers && p.pace(fd)
		pacers.Add(-1)
		if done {
			return true
		}
	}
	return !p.mute(fd, false) || p.tryRead(fd)
}

// pace reads without sleeping on the socket, if that works in a short time.
func (p *pacer) pace(fd uintptr) bool {
	if nap := p.rhythm.nap(); nap > 0 {
		if !p.mute(fd, true) {
			return true
		}
		if !p.idle() {
			runtime.Gosched()
		}
		// The runtime's own timers are far too coarse, and an interruption
		// only makes the nap shorter.
		length := unix.NsecToTimespec(int64(nap))
		_ = unix.Nanosleep(&length, nil)
		return p.tryRead(fd)
	}
	if !p.idle() || !p.rhythm.maySpin() {
		return p.muted && p.tryRead(fd)
	}
	for start := time.Now(); !p.tryRead(fd); {
		if time.Since(start) > spinLength {
			p.rhythm.spun(false)
			return false
		}
	}
	p.rhythm.spun(true)
	return true
}

// mute keeps small amounts of input from waking the runtime's poller, which
// otherwise stirs for each segment whether or not a goroutine waits for it.
// It reports whether it could.
func (p *pacer) mute(fd uintptr, muted bool) bool {
	if muted == p.muted {
		return true
	}
	threshold := 1
	if muted {
		threshold = mutedBytes
	}
	if err := unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVLOWAT, threshold); err != nil {
		p.n, p.err = 0, os.NewSyscallError("setsockopt", err)
		return false
	}
	p.muted = muted
	return true
}

// tryRead reports whether the read has a result. The socket never blocks, so
// the scheduler need not hear of the call.
func (p *pacer) tryRead(fd uintptr) bool {
	n, _, errno := unix.RawSyscall(unix.SYS_READ, fd, uintptr(unsafe.Pointer(&p.buffer[0])), uintptr(len(p.buffer)))
	switch {
	case errno == unix.EAGAIN:
		return false
	case errno != 0:
		p.n, p.err = 0, os.NewSyscallError("read", errno)
	case n == 0:
		p.n, p.err = 0, io.EOF
	default:
		p.n, p.err = int(n), nil
	}
	return true
}
