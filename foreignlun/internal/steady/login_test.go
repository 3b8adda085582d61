package steady

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/slabd/slabd/foreignlun/internal/peer"
	"github.com/slabd/slabd/foreignlun/internal/pipeline"
	"github.com/slabd/slabd/foreignlun/internal/source"
	"github.com/slabd/slabd/internal/nbdtest"
	"github.com/slabd/slabd/internal/nbdwire"
)

// tryOpen expects an error with some words, or success if there are none.
func tryOpen(t *testing.T, url, words string) {
	t.Helper()
	d, err := Open(t.Context(), remoteTarget(t, url, true, pipeline.Dial))
	if words != "" {
		if wantError(t, err, words); strings.Contains(err.Error(), "sesame") || strings.Contains(err.Error(), "\x1b") {
			t.Errorf("%q is not fit to show", err)
		}
		return
	}
	must(t, err)
	expect(t, d, 0, page)
	must(t, d.Close())
}

func TestRefusals(t *testing.T) {
	url := func(p peer.Protocol) string { return peer.New(t, p, page).Listen() }
	tryOpen(t, url(peer.NBD{Flags: nbdwire.ReadOnly}), source.ErrReadOnly.Error())
	tryOpen(t, url(peer.NBD{}), source.ErrNoFlush.Error())
	tryOpen(t, url(peer.NBD{})+"2", "no such export (it says \"try disk")
	tryOpen(t, url(peer.NBD{MinBlockBytes: 3, MaxBlockBytes: mib}), "block sizes from 3")
	tryOpen(t, strings.Replace(url(peer.NBD{}), "nbd", "nbds", 1), "cannot start TLS")
	tryOpen(t, url(peer.ISCSI{Unit: peer.Unit{ReadOnly: true}}), source.ErrReadOnly.Error())
	tryOpen(t, url(peer.ISCSI{Unit: peer.Unit{NoSync: true, NoFUA: true}}), source.ErrNoFlush.Error())
	tryOpen(t, url(peer.ISCSI{Unit: peer.Unit{SectorBytes: 520}}), "520 bytes")
	tryOpen(t, url(peer.ISCSI{})+"2", "no such LUN")
	tryOpen(t, url(peer.ISCSI{MovedTo: strings.Split(url(peer.ISCSI{}), "/")[2]}), "")
}

func TestCHAP(t *testing.T) {
	file := func(secret string) string { return tempFile(t, []byte(secret+"\n")) }
	url := peer.New(t, peer.ISCSI{Secret: "open sesame", OwnSecret: "shut sesame"}, page).Listen()
	oneWay := "?chap-user=host&chap-secret-file=" + file("open sesame")
	mutual := oneWay + "&mutual-chap-user=array&mutual-chap-secret-file="
	tryOpen(t, url+oneWay, "")
	tryOpen(t, url+mutual+file("shut sesame"), "")
	tryOpen(t, url, "requires CHAP")
	tryOpen(t, url+"?chap-user=host&chap-secret-file="+file("sesame"), "refuses the CHAP login")
	tryOpen(t, url+mutual+file("sesame"), "failed mutual CHAP")
	tryOpen(t, url+mutual+file("open sesame"), "are the same")
	tryOpen(t, url+mutual+file(""), "is empty")
	tryOpen(t, url+oneWay+"x", "cannot read the CHAP secret")
	url = peer.New(t, peer.ISCSI{}, page).Listen()
	tryOpen(t, url+oneWay, "")
	tryOpen(t, url+mutual+file("shut sesame"), "cannot prove who it is")
}

func TestTLS(t *testing.T) {
	authority := nbdtest.NewAuthority(t)
	dir := authority.Directory("client", "host")
	ca, roots := filepath.Join(dir, "ca-cert.pem"), x509.NewCertPool()
	pem, err := os.ReadFile(ca)
	must(t, err)
	roots.AppendCertsFromPEM(pem)
	config := &tls.Config{Certificates: []tls.Certificate{authority.Issue("array", "array")}, ClientCAs: roots, ClientAuth: tls.RequireAndVerifyClientCert}
	url := peer.New(t, peer.NBD{Flags: peer.NBDFlags, TLS: config}, page).Listen()
	pair := "&tls-cert-file=" + dir + "/client-cert.pem&tls-key-file=" + dir + "/client-key.pem"
	tryOpen(t, url+"?tls-hostname=array&tls-certificates="+dir, "")
	tryOpen(t, url+"?tls-hostname=array&tls-ca-file="+ca+pair, "")
	tryOpen(t, url+"?tls-verify-peer=0"+pair, "")
	tryOpen(t, url+"?tls-hostname=other&tls-certificates="+dir, "not other")
	tryOpen(t, url+"?tls-hostname=array&tls-certificates="+nbdtest.NewAuthority(t).Directory("client", "host"), "unknown authority")
	tryOpen(t, strings.Replace(url, "nbds", "nbd", 1), "use nbds://")
}

func TestAMuteServerDelaysNoStart(t *testing.T) {
	for _, url := range []string{"nbd://peer.invalid", "iscsi://peer.invalid/iqn.a/0"} {
		synctest.Test(t, func(t *testing.T) {
			target := remoteTarget(t, url, true, func(context.Context, string, string) (net.Conn, error) {
				client, _ := net.Pipe()
				return client, nil
			})
			began := time.Now()
			d := Resume(target, Identity{SizeBytes: mib})
			wantKind(t, d.Status(), ErrConnecting)
			if wantKind(t, d.Read(make([]byte, 512), 0), ErrConnecting); time.Since(began) != grace {
				t.Errorf("it took %v", time.Since(began))
			}
			time.Sleep(connectLimit)
			wantError(t, d.Status(), "does not answer")
			must(t, d.Close())
		})
	}
}
