package address

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"

	"github.com/slabd/slabd/internal/iscsiwire"
	"github.com/slabd/slabd/internal/textfile"
)

// TLSConfig reads the files that the address names. It is nil without TLS.
func (a Address) TLSConfig() (*tls.Config, error) {
	if !a.TLS {
		return nil, nil
	}
	o := a.options
	host, _, _ := net.SplitHostPort(a.Endpoint) // A Unix socket has none.
	config := &tls.Config{ServerName: cmp.Or(o[tlsHostname], host), InsecureSkipVerify: o[tlsVerify] == "0"}
	ca, cert, key := o[tlsCA], o[tlsCert], o[tlsKey]
	if dir := o[tlsDirectory]; dir != "" { // laid out as for qemu and libnbd
		ca = cmp.Or(ca, filepath.Join(dir, "ca-cert.pem"))
		if _, err := os.Stat(filepath.Join(dir, "client-cert.pem")); cert == "" && !errors.Is(err, fs.ErrNotExist) {
			cert, key = filepath.Join(dir, "client-cert.pem"), filepath.Join(dir, "client-key.pem")
		}
	}
	if ca != "" {
		pem, err := readFile(ca, "the CA certificate")
		if err != nil {
			return nil, err
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("%s holds no certificate in PEM form", ca)
		}
	}
	if cert != "" {
		certPEM, certErr := readFile(cert, "it")
		keyPEM, keyErr := readFile(key, "the key")
		pair, err := tls.X509KeyPair(certPEM, keyPEM)
		if err = cmp.Or(certErr, keyErr, err); err != nil {
			return nil, fmt.Errorf("cannot use the client certificate %s with the key %s: %w", cert, key, err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}

// Account is a CHAP user. The zero value is none.
type Account struct{ User, Secret string }

// Accounts reads the secrets with which the initiator and the target prove themselves.
func (a Address) Accounts() (ours, theirs Account, err error) {
	if ours, err = a.account(chapUser, chapSecret); err == nil {
		theirs, err = a.account(mutualUser, mutualSecret)
	}
	if err == nil && theirs.User != "" && theirs.Secret == ours.Secret {
		err = errors.New("the two secrets of mutual CHAP are the same, so the target's would prove nothing: give it its own")
	}
	return ours, theirs, err
}

func (a Address) account(userKey, fileKey string) (Account, error) {
	if a.options[userKey] == "" {
		return Account{}, nil
	}
	secret, err := textfile.ReadSecret(a.options[fileKey])
	if err != nil {
		return Account{}, fmt.Errorf("cannot read the CHAP secret: %w", err)
	}
	if secret == "" {
		return Account{}, fmt.Errorf("%s is empty: put the CHAP secret in it", a.options[fileKey])
	}
	return Account{a.options[userKey], secret}, nil
}

// Initiator is the name under which to log in to a target.
func (a Address) Initiator() string {
	const prefix = "iqn.2026-12.local.slabd.initiator"
	host, _ := os.Hostname() // The prefix will do without it.
	name, valid := iscsiwire.ParseName(prefix + ":" + host)
	if !valid || host == "" {
		name = prefix
	}
	return cmp.Or(a.options[initiator], name)
}

func readFile(path, what string) ([]byte, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read %s: %w", what, err)
	}
	return []byte(text), nil
}
