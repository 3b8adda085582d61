package server

import (
	"crypto/tls"
	"crypto/x509"

	"github.com/slabd/slabd/internal/textfile"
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
	const needs = "TLS needs both --tls-cert and --tls-key"
	switch {
	case c.CertFile != "" || c.KeyFile != "":
		return checkPair("tls", c.CertFile, c.KeyFile)
	case c.ClientCAFile != "":
		return badSetting("tls-client-ca", needs)
	case c.Required:
		return badSetting("tls-required", needs)
	}
	return nil
}

// checkPair wants both or neither of the settings PREFIX-cert and PREFIX-key.
func checkPair(prefix, certFile, keyFile string) error {
	if (certFile == "") == (keyFile == "") {
		return nil
	}
	given := prefix + "-cert"
	if certFile == "" {
		given = prefix + "-key"
	}
	return badSetting(given, "TLS needs both --%s-cert and --%[1]s-key", prefix)
}

func loadPair(prefix, certFile, keyFile string) (*tls.Config, error) {
	chain, err := textfile.Read(certFile)
	if err != nil {
		return nil, badSetting(prefix+"-cert", "%w", err)
	}
	key, err := textfile.Read(keyFile)
	if err != nil {
		return nil, badSetting(prefix+"-key", "%w", err)
	}
	certificate, err := tls.X509KeyPair([]byte(chain), []byte(key))
	if err != nil {
		return nil, badSetting(prefix+"-cert", "cannot use %s with the key %s: %w", certFile, keyFile, err)
	}
	return &tls.Config{Certificates: []tls.Certificate{certificate}, MinVersion: tls.VersionTLS12}, nil
}

func (c TLSConfig) load() (nbd.TLS, error) {
	if c == (TLSConfig{}) {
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
	return nbd.TLS{Config: config, Required: c.Required}, nil
}
