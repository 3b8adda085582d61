package nbd

import (
	"bytes"
	"crypto/tls"
	"slices"
	"testing"

	"github.com/slabd/slabd/internal/nbdtest"
	"github.com/slabd/slabd/internal/nbdwire"
)

func serverTLS(a *nbdtest.Authority, required bool) TLS {
	return TLS{Required: required, Config: &tls.Config{
		Certificates: []tls.Certificate{a.Issue("server")}, ClientAuth: tls.VerifyClientCertIfGiven, ClientCAs: a.Pool,
	}}
}

func clientTLS(a *nbdtest.Authority, certificates ...tls.Certificate) *tls.Config {
	return &tls.Config{RootCAs: a.Pool, ServerName: "127.0.0.1", Certificates: certificates}
}

func (f *fixture) secured(config *tls.Config) *nbdtest.Client {
	f.t.Helper()
	c := f.greeted()
	if err := c.StartTLS(config); err != nil {
		f.t.Fatal(err)
	}
	return c
}

func expectRefusal(t *testing.T, c *nbdtest.Client, option nbdwire.Option, body []byte, want nbdwire.ReplyType) {
	t.Helper()
	if reply, before := c.Option(option, body); reply.Type != want || len(before) > 0 {
		t.Errorf("option %d: got %#x %q, want %#x", option, reply.Type, reply.Body, want)
	}
}

func TestACertificateNamesItsClient(t *testing.T) {
	a := nbdtest.NewAuthority(t)
	f := startWithTLS(t, openAndPrivate(t), serverTLS(a, false))
	for i, certificate := range []tls.Certificate{a.Issue("host.example"), a.Issue("other", "a.example", "host.example")} {
		config := clientTLS(a, certificate)
		config.MaxVersion = []uint16{tls.VersionTLS12, tls.VersionTLS13}[i]
		c := f.secured(config)
		c.Accepted(nbdwire.OptGo, infoBody("private"))
		data := noise(uint64(i), mib)
		if c.WriteAt(0, data); !bytes.Equal(c.ReadAt(0, mib), data) {
			t.Error("the data came back wrong")
		}
	}
	for _, c := range []*nbdtest.Client{f.greeted(), f.secured(clientTLS(a)), f.secured(clientTLS(a, a.Issue("other")))} {
		expectRefusal(t, c, nbdwire.OptGo, infoBody("private"), nbdwire.RepPolicy)
		c.Accepted(nbdwire.OptGo, infoBody("disk0"))
		c.ReadAt(0, 512)
	}

	forged := clientTLS(a, nbdtest.NewAuthority(t).Issue("host.example"))
	forged.MaxVersion = tls.VersionTLS12 // in which the client hears of it at once
	if f.greeted().StartTLS(forged) == nil {
		t.Error("a certificate of another authority was taken")
	}
	f.awaitLog("unknown authority")
}

func TestRequiredTLS(t *testing.T) {
	a := nbdtest.NewAuthority(t)
	f := startWithTLS(t, openAndPrivate(t), serverTLS(a, true))
	c := f.greeted()
	for _, option := range []nbdwire.Option{nbdwire.OptList, nbdwire.OptInfo, nbdwire.OptGo, nbdwire.OptStructuredReply, nbdwire.OptListMetaContext, 99} {
		expectRefusal(t, c, option, infoBody("disk0"), nbdwire.RepTLSRequired)
	}
	c.Accepted(nbdwire.OptAbort, nil)
	f.awaitLog("requires TLS")

	old := f.greeted()
	old.SendOption(nbdwire.OptExportName, []byte("disk0"))
	if n := old.ReadToEnd(); n != 0 {
		t.Errorf("EXPORT_NAME was answered with %d bytes", n)
	}
	unfixed := nbdtest.Dial(t, f.addr)
	unfixed.Greet(0)
	expectRefusal(t, unfixed, nbdwire.OptStartTLS, nil, nbdwire.RepPolicy)
	expectRefusal(t, f.greeted(), nbdwire.OptStartTLS, []byte{0}, nbdwire.RepInvalid)

	c = f.secured(clientTLS(a))
	expectRefusal(t, c, nbdwire.OptStartTLS, nil, nbdwire.RepInvalid)
	c.Accepted(nbdwire.OptGo, infoBody("disk0"))
	c.ReadAt(0, 512)
}

func TestTLSForgetsWhatWasAgreedInTheClear(t *testing.T) {
	a := nbdtest.NewAuthority(t)
	c := startWithTLS(t, openAndPrivate(t), serverTLS(a, false)).greeted()
	c.Accepted(nbdwire.OptStructuredReply, nil)
	c.Accepted(nbdwire.OptSetMetaContext, metaBody("disk0", nbdwire.AllocationContext))
	if err := c.StartTLS(clientTLS(a)); err != nil {
		t.Fatal(err)
	}
	c.Accepted(nbdwire.OptGo, infoBody("disk0"))
	c.ReadAt(0, 512) // The client fails on a structured reply.
	if reply := c.Do(request(nbdwire.CmdBlockStatus, 0, 512), nil); reply.Errno != nbdwire.EINVAL {
		t.Errorf("block status gave errno %d", reply.Errno)
	}
}

// FuzzRequiredTLS holds that no input in the clear gets or names an export.
func FuzzRequiredTLS(f *testing.F) {
	required := serverTLS(nbdtest.NewAuthority(f), true)
	flags, start := nbdwire.AppendClientFlags(nil, nbdwire.FixedNewstyle), encodeOption(nbdwire.OptStartTLS, nil)
	f.Add(slices.Concat(flags, encodeOption(nbdwire.OptList, nil), encodeOption(nbdwire.OptExportName, []byte("disk0"))))
	f.Add(slices.Concat(flags, start, encodeOption(nbdwire.OptGo, infoBody("disk0"))))
	f.Add(slices.Concat(flags, start, []byte("\x16\x03\x01\x00\x08\x01\x00\x00\x04\x03\x03\x00\x00")))
	f.Fuzz(func(t *testing.T, input []byte) {
		d, socket := newDisk(t, 512, never), &scriptedSocket{input: bytes.NewReader(input), most: 7}
		_, err := negotiate(socket, memExports{"disk0": d}, required)
		if err == nil || d.notify.Load() != nil || bytes.Contains(socket.output, []byte("disk0")) {
			t.Fatalf("ended with %v, after %q", err, socket.output)
		}
	})
}
