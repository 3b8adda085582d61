package server

import (
	"crypto/tls"
	"crypto/x509"
	"strings"

	"github.com/slabd/slabd/internal/textfile"
	"github.com/slabd/slabd/server/internal/nbd"
)

// NBDConfig describes the NBD server.
type NBDConfig struct {
	Address string // HOST:PORT, unix:PATH or Off
	// CertFile and KeyFile, in PEM, have it offer TLS.
	CertFile, KeyFile string
	// ClientCAFile has the authorities whose certificates can name a client in a rule.
	ClientCAFile string
	TLSRequired  bool
}

func (c NBDConfig) check() error {
	if path, isUnix := strings.CutPrefix(c.Address, unixPrefix); !isUnix || path == "" {
		if err := checkAddress("nbd", c.Address, "HOST:PORT, unix:PATH or off"); err != nil {
			return err
		}
	}
	const needs = "TLS needs both --tls-cert and --tls-key"
	switch {
	case c.CertFile != "" || c.KeyFile != "":
		return checkPair("tls", c.CertFile, c.KeyFile)
	case c.ClientCAFile != "":
		return badSetting("tls-client-ca", needs)
	case c.TLSRequired:
		return badSetting("tls-required", needs)
	}
	return nil
}

func (c NBDConfig) load() (nbd.TLS, error) {
	if c.CertFile == "" {
		return nbd.TLS{}, nil
	}
	config, err := loadPair("tls", c.CertFile, c.KeyFile)
	if err != nil {
		return nbd.TLS{}, err
	}
	config.SessionTicketsDisabled = true // connections are long, so resuming one would save nothing
	if c.ClientCAFile != "" {
		authorities, err := textfile.Read(c.ClientCAFile)
		if err != nil {
			return nbd.TLS{}, badSetting("tls-client-ca", "%w", err)
		}
		// Whether a client needs a certificate is for each volume's rules to say.
		config.ClientAuth, config.ClientCAs = tls.VerifyClientCertIfGiven, x509.NewCertPool()
		if !config.ClientCAs.AppendCertsFromPEM([]byte(authorities)) {
			return nbd.TLS{}, badSetting("tls-client-ca", "%s has no certificate in PEM form", c.ClientCAFile)
		}
	}
	return nbd.TLS{Config: config, Required: c.TLSRequired}, nil
}
