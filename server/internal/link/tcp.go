// Package link is what every protocol does with a socket: tuning it, reading
// ahead on it, noticing that it has stalled, and ending it gently.
package link

import (
	"net"
	"time"

	"golang.org/x/sys/unix"
)

// keepAlive finds a client that vanished without a word, in two minutes.
var keepAlive = net.KeepAliveConfig{Enable: true, Idle: time.Minute, Interval: 10 * time.Second, Count: 6}

// TuneTCP sets the options of an accepted socket.
func TuneTCP(socket *net.TCPConn) error {
	if err := socket.SetKeepAliveConfig(keepAlive); err != nil {
		return err
	}
	if peer, ok := socket.RemoteAddr().(*net.TCPAddr); !ok || !peer.IP.IsLoopback() {
		return nil
	}
	// Loopback has no congestion, yet BBR spreads a large reply over timers
	// there too. Every kernel has Reno; one that forbids it is only slower.
	raw, err := socket.SyscallConn()
	if err != nil {
		return err
	}
	return raw.Control(func(fd uintptr) {
		_ = unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, "reno")
	})
}
