package nbdtest

import (
	"bufio"
	"crypto/tls"
	"encoding/binary"
	"net"
	"testing"

	"github.com/slabd/slabd/internal/nbdwire"
)

// Mode is the kind of replies that a client asks for.
type Mode string

// The modes. Structured includes block status.
const (
	Simple     Mode = "simple"
	Structured Mode = "structured"
)

// Attach connects to an export.
func Attach(t testing.TB, addr net.Addr, export string, mode Mode) *Client {
	t.Helper()
	c := Dial(t, addr)
	c.Greet(nbdwire.FixedNewstyle | nbdwire.NoZeroes)
	if mode == Structured {
		c.Accepted(nbdwire.OptStructuredReply, nil)
		c.Accepted(nbdwire.OptSetMetaContext, nbdwire.MetaRequest{Export: export, Queries: []string{nbdwire.AllocationContext}}.Append(nil))
	}
	c.Accepted(nbdwire.OptGo, nbdwire.InfoRequest{Export: export}.Append(nil))
	return c
}

// Greet reads the greeting, answers it, and returns what the server offered.
func (c *Client) Greet(flags nbdwire.HandshakeFlags) nbdwire.HandshakeFlags {
	c.t.Helper()
	offered, err := nbdwire.ParseGreeting(c.Read(nbdwire.GreetingBytes))
	c.check(err)
	c.Write(nbdwire.AppendClientFlags(nil, flags))
	return offered
}

// StartTLS upgrades the connection, and returns the TLS handshake's error.
func (c *Client) StartTLS(config *tls.Config) error {
	c.t.Helper()
	c.Accepted(nbdwire.OptStartTLS, nil)
	c.Wait()
	secured := tls.Client(c.Socket, config)
	c.Socket, c.reader, c.structured = secured, bufio.NewReader(secured), false
	return secured.Handshake()
}

// OptionReply is one reply to an option.
type OptionReply struct {
	Type nbdwire.ReplyType
	Body []byte
}

// SendOption sends an option and does not wait.
func (c *Client) SendOption(option nbdwire.Option, body []byte) {
	c.Write(append(nbdwire.OptionHeader{Option: option, Length: uint32(len(body))}.Append(nil), body...))
}

// Option sends an option, and returns its final reply and those before that.
func (c *Client) Option(option nbdwire.Option, body []byte) (final OptionReply, before []OptionReply) {
	c.t.Helper()
	c.SendOption(option, body)
	for {
		header, err := nbdwire.ParseOptionReplyHeader(c.Read(nbdwire.OptionReplyHeaderBytes))
		c.check(err)
		if header.Option != option {
			c.t.Fatalf("option %d was answered as option %d", option, header.Option)
		}
		reply := OptionReply{header.Type, c.Read(int(header.Length))}
		switch {
		case reply.Type == nbdwire.RepAck || reply.Type.IsError():
			c.structured = c.structured || option == nbdwire.OptStructuredReply && reply.Type == nbdwire.RepAck
			return reply, before
		case reply.Type == nbdwire.RepInfo:
			c.check(c.Export.MergeInfo(reply.Body))
		case reply.Type == nbdwire.RepMetaContext && option == nbdwire.OptSetMetaContext:
			c.context = binary.BigEndian.Uint32(reply.Body)
		}
		before = append(before, reply)
	}
}

// Accepted is Option for one that the server must acknowledge.
func (c *Client) Accepted(option nbdwire.Option, body []byte) []OptionReply {
	c.t.Helper()
	final, before := c.Option(option, body)
	if final.Type != nbdwire.RepAck {
		c.t.Fatalf("option %d was refused with %#x: %s", option, final.Type, final.Body)
	}
	return before
}
