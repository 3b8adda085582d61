package server

import (
	"crypto/tls"

	"github.com/slabd/slabd/internal/textfile"
)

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
