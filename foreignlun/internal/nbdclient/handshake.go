package nbdclient

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"

	"github.com/slabd/slabd/foreignlun/internal/pipeline"
	"github.com/slabd/slabd/internal/nbdwire"
)

const (
	maxOptionBytes   = 4 * nbdwire.MaxStringBytes
	maxOptionReplies = 64
)

// handshake is the opening of a connection, and what it has agreed.
type handshake struct {
	stream net.Conn
	flags  nbdwire.HandshakeFlags
	export nbdwire.Export
	// allocation is the ID of the context that tells of holes, if there is one.
	allocation *uint32
}

// refusal is an error that the server gave in reply to an option.
type refusal struct {
	kind    nbdwire.ReplyType
	message string
}

func (r refusal) Error() string {
	text := "the server refuses"
	switch r.kind {
	case nbdwire.RepUnknown:
		text = "the server has no such export"
	case nbdwire.RepTLSRequired:
		return "the server requires TLS: use nbds://"
	}
	return text + quoted(r.message)
}

// quoted makes a server's words safe to show.
func quoted(message string) string {
	if message == "" {
		return ""
	}
	return fmt.Sprintf(" (it says %.300q)", message)
}

func (h *handshake) run(name string, config *tls.Config) error {
	if err := h.greet(); err != nil {
		return err
	}
	if config != nil {
		if err := h.startTLS(config); err != nil {
			return fmt.Errorf("cannot start TLS: %w", err)
		}
	}
	// A server may refuse these two, and then tells of no holes.
	err := h.option(nbdwire.OptStructuredReply, nil, nil)
	if err == nil {
		request := nbdwire.MetaRequest{Export: name, Queries: []string{nbdwire.AllocationContext}}
		if err = h.option(nbdwire.OptSetMetaContext, request.Append(nil), h.takeContext); err != nil {
			h.allocation = nil
		}
	}
	if r, refused := errors.AsType[refusal](err); err != nil && (!refused || r.kind == nbdwire.RepTLSRequired) {
		return err
	}
	h.export.Name = name
	request := nbdwire.InfoRequest{Export: name, Wanted: []nbdwire.InfoType{nbdwire.InfoName, nbdwire.InfoBlockSize}}
	err = h.option(nbdwire.OptGo, request.Append(nil), h.takeInfo)
	if r, refused := errors.AsType[refusal](err); refused && r.kind == nbdwire.RepUnsupported {
		return h.exportName(name)
	}
	return err
}

func (h *handshake) greet() error {
	b, err := h.read(nbdwire.GreetingBytes)
	if err != nil {
		return err
	}
	offered, err := nbdwire.ParseGreeting(b)
	if err != nil || offered&nbdwire.FixedNewstyle == 0 {
		return errors.New("the server does not speak NBD, or not its fixed newstyle form")
	}
	h.flags = offered & (nbdwire.FixedNewstyle | nbdwire.NoZeroes)
	_, err = h.stream.Write(nbdwire.AppendClientFlags(nil, h.flags))
	return err
}

func (h *handshake) startTLS(config *tls.Config) error {
	if err := h.option(nbdwire.OptStartTLS, nil, nil); err != nil {
		return err
	}
	secure := tls.Client(h.stream, config)
	h.stream = secure
	return secure.Handshake()
}

func (h *handshake) takeContext(kind nbdwire.ReplyType, body []byte) error {
	id, name, err := nbdwire.ParseMetaContext(body)
	if kind == nbdwire.RepMetaContext && name == nbdwire.AllocationContext {
		h.allocation = &id
	}
	return err
}

func (h *handshake) takeInfo(kind nbdwire.ReplyType, body []byte) error {
	if kind != nbdwire.RepInfo {
		return nil
	}
	return h.export.MergeInfo(body)
}

// exportName is the older way to choose an export, which the server refuses by hanging up.
func (h *handshake) exportName(name string) error {
	if err := h.send(nbdwire.OptExportName, []byte(name)); err != nil {
		return err
	}
	n := nbdwire.ExportBytes
	if h.flags&nbdwire.NoZeroes == 0 {
		n += nbdwire.ExportPaddingBytes
	}
	b, err := h.read(n)
	if errors.Is(err, io.EOF) {
		return refusal{kind: nbdwire.RepUnknown}
	}
	h.export = nbdwire.ParseExport(b)
	h.export.Name = name
	return err
}

// option sends an option, and hands take each reply before the last.
func (h *handshake) option(option nbdwire.Option, body []byte, take func(nbdwire.ReplyType, []byte) error) error {
	if err := h.send(option, body); err != nil {
		return err
	}
	for range maxOptionReplies {
		b, err := h.read(nbdwire.OptionReplyHeaderBytes)
		if err != nil {
			return err
		}
		reply, err := nbdwire.ParseOptionReplyHeader(b)
		if err != nil || reply.Option != option || reply.Length > maxOptionBytes {
			break
		}
		switch b, err = h.read(int(reply.Length)); {
		case err != nil || reply.Type == nbdwire.RepAck:
			return err
		case reply.Type.IsError():
			return refusal{reply.Type, string(b)}
		}
		if take == nil || take(reply.Type, b) != nil {
			break
		}
	}
	return pipeline.Violation("a wrong reply to an option")
}

func (h *handshake) send(option nbdwire.Option, body []byte) error {
	_, err := h.stream.Write(append(nbdwire.OptionHeader{Option: option, Length: uint32(len(body))}.Append(nil), body...))
	return err
}

func (h *handshake) read(n int) ([]byte, error) {
	b := make([]byte, n)
	_, err := io.ReadFull(h.stream, b)
	return b, err
}
