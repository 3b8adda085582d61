package server

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"

	"github.com/slabd/slabd/server/internal/nbd"
)

// TLSConfig names the PEM files with which NBD offers TLS. The zero value is no TLS.
type TLSConfig struct {
	CertFile, KeyFile string
	// ClientCAFile has the authorities whose certificates can name a client in a rule.
	ClientCAFile string
	Required     bool
}

func (c TLSConfig) check() error {
	if c != (TLSConfig{}) && (c.CertFile == "" || c.KeyFile == "") {
		return errors.New("TLS needs both --tls-cert and --tls-key")
	}
	return nil
}

func (c TLSConfig) load() (nbd.TLS, error) {
	if c == (TLSConfig{}) {
		return nbd.TLS{}, nil
	}
	certificate, err := tls.LoadX509KeyPair(c.CertFile, c.KeyFile)
	if err != nil {
		return nbd.TLS{}, fmt.Errorf("cannot use --tls-cert %s with --tls-key %s: %w", c.CertFile, c.KeyFile, err)
	}
	// Connections are long, so resuming one would save nothing.
	config := &tls.Config{Certificates: []tls.Certificate{certificate}, MinVersion: tls.VersionTLS12, SessionTicketsDisabled: true}
	if c.ClientCAFile != "" {
		authorities, err := os.ReadFile(c.ClientCAFile)
		if err != nil {
			return nbd.TLS{}, fmt.Errorf("--tls-client-ca: %w", err)
		}
		// Whether a client needs a certificate is for each volume's rules to say.
		config.ClientAuth, config.ClientCAs = tls.VerifyClientCertIfGiven, x509.NewCertPool()
		if !config.ClientCAs.AppendCertsFromPEM(authorities) {
			return nbd.TLS{}, fmt.Errorf("--tls-client-ca: %s has no certificate in PEM form", c.ClientCAFile)
		}
	}
	return nbd.TLS{Config: config, Required: c.Required}, nil
}
