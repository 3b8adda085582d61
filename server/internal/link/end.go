package link

import (
	"errors"
	"io"
	"net"
	"os"
	"syscall"
	"time"
)

// Linger ends the stream of replies, and discards what the client still sends.
// Closing a socket with unread input would reset it, and destroy the replies
// that are on their way.
func Linger(socket net.Conn) {
	half, ok := socket.(interface{ CloseWrite() error })
	if !ok || half.CloseWrite() != nil {
		return
	}
	const quiet, longest = 50 * time.Millisecond, time.Second
	for end := time.Now().Add(longest); time.Now().Before(end); {
		if socket.SetReadDeadline(time.Now().Add(quiet)) != nil {
			return
		}
		if n, err := io.Copy(io.Discard, socket); n == 0 || !errors.Is(err, os.ErrDeadlineExceeded) {
			return
		}
	}
}

// IsDeparture reports whether err only says that one end has left.
func IsDeparture(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, net.ErrClosed) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE)
}

// IsShortage reports whether accepting may work again once something is freed.
func IsShortage(err error) bool {
	return errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE) ||
		errors.Is(err, syscall.ENOBUFS) || errors.Is(err, syscall.ENOMEM)
}
