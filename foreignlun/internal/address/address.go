// Package address reads the one string that names a source and says how to reach it.
//
// No error repeats the string or a value in it, as a user may have put a secret there.
package address

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"github.com/slabd/slabd/internal/iscsiwire"
	"github.com/slabd/slabd/internal/nbdwire"
)

// Kind is a way to reach a source.
type Kind string

// The kinds.
const (
	Local Kind = "local"
	NBD   Kind = "nbd"
	ISCSI Kind = "iscsi"
)

// Address is a source and its options. Every path in it is absolute.
type Address struct {
	Kind Kind
	// Text is the whole address. That of a local source is its path.
	Text string
	// Network and Endpoint are as for net.Dial.
	Network, Endpoint string
	// Name is that of the export or the target.
	Name string
	LUN  uint16
	TLS  bool

	options map[string]string
}

const (
	maxLUN         = 1<<14 - 1
	maxSocketBytes = 107
	forms          = "write a path, nbd://HOST:PORT/EXPORT, nbds://HOST:PORT/EXPORT, nbd+unix:///EXPORT?socket=PATH or iscsi://HOST:PORT/IQN/LUN"
)

var schemes = map[string]Address{
	"nbd":       {Kind: NBD, Network: "tcp"},
	"nbds":      {Kind: NBD, Network: "tcp", TLS: true},
	"nbd+unix":  {Kind: NBD, Network: "unix"},
	"nbds+unix": {Kind: NBD, Network: "unix", TLS: true},
	"iscsi":     {Kind: ISCSI, Network: "tcp"},
}

var (
	schemePattern = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+.-]*://`)
	userPattern   = regexp.MustCompile(`^[^/]*//[^/?]*@`)
)

// IsURL reports whether text is meant as a URL, be it a wrong one.
func IsURL(text string) bool { return schemePattern.MatchString(text) }

// Parse reads a path or a URL. Relative paths in it start at the working directory.
func Parse(text string) (Address, error) {
	if text == "" {
		return Address{}, errors.New("the source is empty: " + forms)
	}
	if !IsURL(text) {
		path, err := filepath.Abs(text)
		return Address{Kind: Local, Text: path}, err
	}
	scheme, _, _ := strings.Cut(text, ":")
	a, known := schemes[strings.ToLower(scheme)]
	if !known {
		return Address{}, fmt.Errorf("%.20s:// is no kind of source: %s", scheme, forms)
	}
	if err := a.parseURL(text); err != nil {
		return Address{}, fmt.Errorf("the %s:// address is wrong: %w", scheme, err)
	}
	return a, nil
}

func (a *Address) parseURL(text string) error {
	if userPattern.MatchString(text) {
		return errors.New("a user or secret does not belong before the host: for CHAP, add ?chap-user=USER&chap-secret-file=FILE")
	}
	u, err := url.Parse(text)
	if err != nil || strings.Contains(text, "#") {
		return errors.New("it is no URL: " + forms + ", with %XX for a special character")
	}
	query, err := a.parseOptions(u.RawQuery)
	if err != nil {
		return err
	}
	if a.Text, _, _ = strings.Cut(text, "?"); query != "" {
		a.Text += "?" + query
	}
	if err := a.parseEndpoint(u); err != nil {
		return err
	}
	if a.Name = strings.TrimPrefix(u.Path, "/"); a.Kind == ISCSI {
		return a.parseUnit()
	}
	if len(a.Name) > nbdwire.MaxStringBytes || strings.Contains(a.Name, "\x00") {
		return fmt.Errorf("the name of an export has at most %d bytes, and none is zero", nbdwire.MaxStringBytes)
	}
	return nil
}

func (a *Address) parseEndpoint(u *url.URL) error {
	if a.Network == "unix" {
		switch a.Endpoint = a.options[socket]; {
		case u.Host != "" || a.Endpoint == "":
			return errors.New("a Unix socket is named as in nbd+unix:///EXPORT?socket=PATH, with three slashes")
		case len(a.Endpoint) > maxSocketBytes:
			return fmt.Errorf("the path of a socket has at most %d bytes: name a shorter link to it", maxSocketBytes)
		case a.Endpoint[0] == 0:
			a.Endpoint = "@" + a.Endpoint[1:]
		}
		return nil
	}
	port, err := strconv.ParseUint(cmp.Or(u.Port(), map[Kind]string{NBD: "10809", ISCSI: "3260"}[a.Kind]), 10, 16)
	switch {
	case u.Hostname() == "":
		return errors.New("it names no host: " + forms)
	case err != nil || port == 0:
		return errors.New("a port is a number from 1 to 65535")
	}
	a.Endpoint = net.JoinHostPort(strings.ToLower(u.Hostname()), strconv.Itoa(int(port)))
	return nil
}

func (a *Address) parseUnit() error {
	target, number, _ := strings.Cut(a.Name, "/")
	lun, err := strconv.ParseUint(number, 10, 16)
	if _, valid := iscsiwire.ParseName(target); !valid || err != nil || lun > maxLUN {
		return fmt.Errorf("write iscsi://HOST:PORT/IQN/LUN, where LUN is a number from 0 to %d", maxLUN)
	}
	a.Name, a.LUN = target, uint16(lun)
	return nil
}

// Place is the same for addresses that differ only in options and defaults.
func (a Address) Place() string {
	if a.Kind == Local {
		return a.Text
	}
	return a.PlaceAt(a.Endpoint)
}

// PlaceAt is Place with the endpoint to which a connection has led.
func (a Address) PlaceAt(endpoint string) string {
	if a.Network == "unix" {
		if target, err := filepath.EvalSymlinks(endpoint); err == nil {
			endpoint = target
		}
	} else if host, port, _ := net.SplitHostPort(endpoint); host == "127.0.0.1" || host == "::1" {
		endpoint = "localhost:" + port
	}
	if a.Kind == ISCSI {
		return fmt.Sprintf("%s %s %s %d", a.Kind, endpoint, strings.ToLower(a.Name), a.LUN)
	}
	return fmt.Sprintf("%s %s %s", a.Kind, endpoint, a.Name)
}
