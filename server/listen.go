package server

import (
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"github.com/slabd/slabd/server/internal/socket"
)

// Off is the address that turns a listener off.
const Off = "off"

const unixPrefix = "unix:"

// checkAddress takes HOST:PORT or Off. Its refusal lists the forms that the setting has.
func checkAddress(setting, address, forms string) error {
	_, port, err := net.SplitHostPort(address)
	switch {
	case address == Off, err == nil && isPort(port) && !strings.HasPrefix(address, unixPrefix):
		return nil
	case isPort(address):
		forms += fmt.Sprintf(", such as %q", "127.0.0.1:"+address)
	}
	return badSetting(setting, "%q is not an address: write %s", address, forms)
}

func isPort(text string) bool {
	_, err := strconv.ParseUint(text, 10, 16)
	return err == nil
}

// listenFor also returns the address as a client needs it: with the port that
// was chosen, or an absolute path.
func listenFor(protocol, address string) (net.Listener, string, error) {
	listener, bound, err := listen(address)
	flag := "--" + strings.ToLower(protocol)
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, "", fmt.Errorf("cannot serve %s on %s: %w: stop what listens there, or give %s another address, or off", protocol, address, syscall.EADDRINUSE, flag)
	}
	if err != nil {
		return nil, "", fmt.Errorf("cannot serve %s on %s: %w: choose another address with %s", protocol, address, err, flag)
	}
	return listener, bound, nil
}

func listen(address string) (net.Listener, string, error) {
	if path, isUnix := strings.CutPrefix(address, unixPrefix); isUnix {
		path, err := filepath.Abs(path)
		if err != nil {
			return nil, "", err
		}
		listener, err := socket.Listen(path, 0o666) // the umask decides who may attach
		return listener, unixPrefix + path, err
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, "", err
	}
	return listener, listener.Addr().String(), nil
}

// closeListener closes a listener, if there is one, that its server may have closed already.
func closeListener(l net.Listener) error {
	if l == nil {
		return nil
	}
	if err := l.Close(); !errors.Is(err, net.ErrClosed) {
		return err
	}
	return nil
}
