// Package socket listens on and dials Unix sockets by path, whatever the
// path's length, and clears away the socket that a killed server left.
package socket

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

// maxAddressBytes is what fits in a sockaddr_un beside the final zero.
const maxAddressBytes = 107

// Listen makes a socket with at most the given permissions, which goes when the
// listener is closed.
func Listen(path string, mode fs.FileMode) (net.Listener, error) {
	if err := Vacate(path); err != nil {
		return nil, err
	}
	// Linux gives the file the mode of the socket, so it is never more open.
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		var chmodErr error
		err := raw.Control(func(fd uintptr) { chmodErr = unix.Fchmod(int(fd), uint32(mode)) })
		return errors.Join(err, chmodErr)
	}}
	inner, err := withAddress(path, func(address string) (net.Listener, error) {
		return config.Listen(context.Background(), "unix", address)
	})
	if err != nil {
		return nil, err
	}
	if l, ok := inner.(*net.UnixListener); ok {
		l.SetUnlinkOnClose(false) // its address may be stale by then
	}
	return &listener{inner, sync.OnceValue(func() error {
		err := os.Remove(path)
		if errors.Is(err, fs.ErrNotExist) {
			err = nil
		}
		return errors.Join(err, inner.Close())
	})}, nil
}

type listener struct {
	net.Listener
	close func() error
}

func (l *listener) Close() error { return l.close() }

// Vacate removes a socket on which nobody listens, and fails if anything else
// is at the path.
func Vacate(path string) error {
	info, err := os.Lstat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case info.Mode().Type() != fs.ModeSocket:
		return fmt.Errorf("%s exists and is not a socket", path)
	}
	conn, err := Dial(context.Background(), path)
	switch {
	case errors.Is(err, unix.ECONNREFUSED):
		return os.Remove(path)
	case err != nil:
		return err
	}
	return errors.Join(unix.EADDRINUSE, conn.Close())
}

// Dial connects to the socket at a path.
func Dial(ctx context.Context, path string) (net.Conn, error) {
	return withAddress(path, func(address string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", address)
	})
}

// withAddress calls use with an address for the path. A long path is reached
// through a descriptor of its directory.
func withAddress[T io.Closer](path string, use func(address string) (T, error)) (socket T, err error) {
	if len(path) <= maxAddressBytes {
		return use(path)
	}
	dir, err := unix.Open(filepath.Dir(path), unix.O_PATH|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return socket, &fs.PathError{Op: "open", Path: filepath.Dir(path), Err: err}
	}
	defer func() { err = errors.Join(err, unix.Close(dir)) }()
	address := fmt.Sprintf("/proc/self/fd/%d/%s", dir, filepath.Base(path))
	if len(address) > maxAddressBytes {
		return socket, fmt.Errorf("%s: the name is too long for a socket", path)
	}
	return use(address)
}
