package nbd

import (
	"net"
	"time"

	"golang.org/x/sys/unix"
)

// keepAlive finds a client that vanished without a word, in two minutes.
var keepAlive = net.KeepAliveConfig{Enable: true, Idle: time.Minute, Interval: 10 * time.Second, Count: 6}

func tuneTCP(socket *net.TCPConn) error {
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
