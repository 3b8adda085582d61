package foreignlun

import (
	"fmt"
	"log/slog"
	"net"

	"github.com/slabd/slabd/foreignlun/internal/address"
	"github.com/slabd/slabd/foreignlun/internal/iscsiclient"
	"github.com/slabd/slabd/foreignlun/internal/local"
	"github.com/slabd/slabd/foreignlun/internal/nbdclient"
	"github.com/slabd/slabd/foreignlun/internal/pipeline"
	"github.com/slabd/slabd/foreignlun/internal/source"
	"github.com/slabd/slabd/foreignlun/internal/steady"
	"github.com/slabd/slabd/layout"
)

// IsRemote reports whether a string is a URL rather than a path. Resolve says whether it is a good one.
func IsRemote(text string) bool { return address.IsURL(text) }

// Resolve checks a path or URL, and makes every path in it absolute. It opens
// nothing. A client calls it, as the server has another working directory.
func Resolve(text string) (string, error) {
	a, err := parse(text)
	return a.Text, err
}

// SameAddress reports whether two strings differ only in options and defaults. It opens nothing.
func SameAddress(x, y string) bool {
	a, errA := address.Parse(x)
	b, errB := address.Parse(y)
	return errA == nil && errB == nil && a.Place() == b.Place()
}

func parse(text string) (address.Address, error) {
	a, err := address.Parse(text)
	if err != nil {
		return a, refusal{layout.ErrInvalid, err}
	}
	return a, nil
}

// targetOf is told the name by which the source is known, if it is.
func targetOf(a address.Address, identity string, writable bool, log *slog.Logger) steady.Target {
	t := steady.Target{Name: a.Text, Writable: writable, Log: log}
	switch a.Kind {
	case address.Local:
		t.Dial = local.Dialer(a.Text, identity, writable)
	case address.NBD:
		t.Dial = nbdclient.Dialer(a, writable, pipeline.Dial)
	case address.ISCSI:
		t.Dial = iscsiclient.Dialer(a, writable, pipeline.Dial)
	}
	return t
}

// sameDisk reports whether two sources that have been reached are known to be one.
func sameDisk(a, b source.Description) bool {
	// The name of a LUN that has no unique one includes its target's.
	named := a.Identity != "" && a.Identity == b.Identity && a.SizeBytes == b.SizeBytes
	_, remote := a.Peer.(*net.TCPAddr)
	return a.Place != "" && a.Place == b.Place || named && (a.Unique || remote)
}

// refusal is a message for users that matches one of layout's kinds of error.
type refusal struct {
	kind error
	error
}

func refuse(kind error, format string, args ...any) error {
	return refusal{kind, fmt.Errorf(format, args...)}
}

func (r refusal) Unwrap() []error { return []error{r.kind, r.error} }
