package pipeline

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"syscall"
	"time"
)

// Network opens a socket, as Dial does.
type Network func(ctx context.Context, network, endpoint string) (net.Conn, error)

// Dial opens a socket that notices by itself when its peer's machine has gone.
func Dial(ctx context.Context, network, endpoint string) (net.Conn, error) {
	dialer := net.Dialer{KeepAliveConfig: net.KeepAliveConfig{Enable: true, Idle: 5 * time.Second, Interval: 2 * time.Second, Count: 5}}
	socket, err := dialer.DialContext(ctx, network, endpoint)
	if failure, ok := errors.AsType[*net.OpError](err); ok {
		return nil, fmt.Errorf("cannot connect to %s: %w", endpoint, plain(failure.Err))
	}
	return socket, err
}

// Greet runs the opening exchange on a socket. It closes the socket if that fails, or ctx ends first.
func Greet(ctx context.Context, socket net.Conn, exchange func() error) error {
	stop := context.AfterFunc(ctx, func() { _ = socket.Close() }) // which is only to end the exchange
	err := exchange()
	if !stop() {
		return errors.New("it accepts a connection and then does not answer: it may hang, speak another protocol, or serve one client at a time")
	}
	if err != nil {
		_ = socket.Close() // The first failure is the one to tell.
	}
	return plain(err)
}

// plain words the ordinary failures of a socket for users.
func plain(err error) error {
	for _, hangUp := range []error{io.EOF, io.ErrUnexpectedEOF, io.ErrClosedPipe, syscall.ECONNRESET, syscall.EPIPE} {
		if errors.Is(err, hangUp) {
			return errors.New("the server closed the connection")
		}
	}
	if call, ok := errors.AsType[*os.SyscallError](err); ok {
		return call.Err
	}
	return err
}
