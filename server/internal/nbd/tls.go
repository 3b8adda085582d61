package nbd

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"

	"github.com/slabd/slabd/internal/nbdwire"
)

// TLS says how a server answers STARTTLS. The zero value refuses it.
type TLS struct {
	Config *tls.Config
	// Required refuses every other option until TLS has begun.
	Required bool
}

var errTLSRequired = errors.New("this server requires TLS: connect with an nbds:// URI, or your client's TLS options")

func (h *handshake) encrypted() bool { return h.socket != h.accepted }

func (h *handshake) demandTLS() error {
	if h.option == nbdwire.OptExportName {
		return errTLSRequired // it has no way to be refused
	}
	h.lackedTLS = true
	h.refuse(nbdwire.RepTLSRequired, errTLSRequired.Error())
	return nil
}

func (h *handshake) startTLS(body []byte) error {
	switch {
	case h.tls.Config == nil:
		h.refuse(nbdwire.RepUnsupported, "this server does not offer TLS: it needs --tls-cert and --tls-key")
	case h.flags&nbdwire.FixedNewstyle == 0:
		h.refuse(nbdwire.RepPolicy, "TLS needs the fixed newstyle handshake")
	case h.encrypted():
		h.refuse(nbdwire.RepInvalid, "TLS has begun already")
	case len(body) > 0:
		h.refuse(nbdwire.RepInvalid, "the TLS option takes no data")
	default:
		h.reply(nbdwire.RepAck, nil)
		return h.upgrade()
	}
	return nil
}

func (h *handshake) upgrade() error {
	if err := h.send(); err != nil {
		return err
	}
	secured := tls.Server(h.socket, h.tls.Config)
	if err := secured.Handshake(); err != nil {
		return fmt.Errorf("TLS handshake: %w", err)
	}
	// What was agreed in the clear may have been put in by someone else.
	h.terms = terms{socket: secured}
	if chains := secured.ConnectionState().VerifiedChains; len(chains) > 0 {
		h.client.CertificateNames = namesIn(chains[0][0])
	}
	return nil
}

func namesIn(c *x509.Certificate) (names []string) {
	if c.Subject.CommonName != "" {
		names = append(names, c.Subject.CommonName)
	}
	names = append(append(names, c.DNSNames...), c.EmailAddresses...)
	for _, uri := range c.URIs {
		names = append(names, uri.String())
	}
	return names
}
