package nbdtest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// Authority signs certificates that last for an hour.
type Authority struct {
	// Pool trusts this authority alone.
	Pool *x509.CertPool

	t    testing.TB
	root tls.Certificate
}

// NewAuthority makes an authority that nobody else trusts.
func NewAuthority(t testing.TB) *Authority {
	a := &Authority{Pool: x509.NewCertPool(), t: t}
	a.root = a.sign(&x509.Certificate{Subject: pkix.Name{CommonName: "test authority"}, IsCA: true, KeyUsage: x509.KeyUsageCertSign})
	a.Pool.AddCert(a.root.Leaf)
	return a
}

// Issue makes a certificate for a client, or for a server on 127.0.0.1.
func (a *Authority) Issue(commonName string, dnsNames ...string) tls.Certificate {
	return a.sign(&x509.Certificate{
		Subject: pkix.Name{CommonName: commonName}, DNSNames: dnsNames, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	})
}

func (a *Authority) sign(template *x509.Certificate) tls.Certificate {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	a.check(err)
	template.NotBefore, template.NotAfter, template.BasicConstraintsValid = time.Now().Add(-time.Hour), time.Now().Add(time.Hour), true
	parent := a.root
	if template.IsCA {
		parent = tls.Certificate{Leaf: template, PrivateKey: key}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, parent.Leaf, key.Public(), parent.PrivateKey)
	a.check(err)
	leaf, err := x509.ParseCertificate(der)
	a.check(err)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: leaf}
}

// Directory holds ca-cert.pem, ROLE-cert.pem and ROLE-key.pem, as QEMU and
// libnbd want them. The role is client or server.
func (a *Authority) Directory(role, commonName string) string {
	dir, issued := a.t.TempDir(), a.Issue(commonName)
	key, err := x509.MarshalPKCS8PrivateKey(issued.PrivateKey)
	a.check(err)
	for name, block := range map[string]*pem.Block{
		"ca-cert.pem":      {Type: "CERTIFICATE", Bytes: a.root.Leaf.Raw},
		role + "-cert.pem": {Type: "CERTIFICATE", Bytes: issued.Leaf.Raw},
		role + "-key.pem":  {Type: "PRIVATE KEY", Bytes: key},
	} {
		a.check(os.WriteFile(filepath.Join(dir, name), pem.EncodeToMemory(block), 0o600))
	}
	return dir
}

func (a *Authority) check(err error) {
	if err != nil {
		a.t.Fatalf("test authority: %v", err)
	}
}
