package nbd

import (
	"fmt"
	"io"
	"net"

	"github.com/slabd/slabd/internal/nbdwire"
	"github.com/slabd/slabd/server/internal/disk"
)

// terms are the outcome of a handshake.
type terms struct {
	// socket carries the requests. STARTTLS can replace it, as the handshake never reads ahead.
	socket     net.Conn
	export     string
	disk       disk.Volume
	structured bool
	// statusOf is the export for which the client selected block status.
	statusOf string
}

// handshake is the state of one fixed newstyle negotiation.
type handshake struct {
	terms
	gate   disk.Gate
	client disk.Client
	tls    TLS
	// accepted is the socket beneath any TLS.
	accepted net.Conn
	// lackedTLS says that an option was refused for want of it.
	lackedTLS bool
	flags     nbdwire.HandshakeFlags
	option    nbdwire.Option // the one being answered
	replies   []byte
	budget    int64 // how much more the client may send
}

// negotiate answers options until the client has chosen an export. If the
// terms hold a disk, the caller must close it, even after an error.
func negotiate(socket net.Conn, gate disk.Gate, tls TLS) (terms, error) {
	h := handshake{terms: terms{socket: socket}, gate: gate, client: disk.ClientOf(socket), tls: tls, accepted: socket, budget: maxHandshakeBytes}
	err := h.greet()
	for err == nil && h.disk == nil {
		err = h.answerOption()
		// A client that is refused for good still gets to hear why.
		if sendErr := h.send(); err == nil {
			err = sendErr
		}
	}
	if h.lackedTLS && !h.encrypted() && isDeparture(err) {
		err = errTLSRequired
	}
	return h.terms, err
}

func (h *handshake) greet() error {
	const offered = nbdwire.FixedNewstyle | nbdwire.NoZeroes
	h.replies = nbdwire.AppendGreeting(nil, offered)
	if err := h.send(); err != nil {
		return err
	}
	b, err := h.receive(nbdwire.ClientFlagsBytes)
	if err != nil {
		return err
	}
	if h.flags = nbdwire.ParseClientFlags(b); h.flags&^offered != 0 {
		return fmt.Errorf("unknown handshake flags %#x: is it an NBD client?", h.flags)
	}
	return nil
}

func (h *handshake) answerOption() error {
	b, err := h.receive(nbdwire.OptionHeaderBytes)
	if err != nil {
		return err
	}
	header, err := nbdwire.ParseOptionHeader(b)
	if err != nil {
		return fmt.Errorf("option: %w", err)
	}
	h.option = header.Option
	if h.option == nbdwire.OptSetMetaContext {
		h.statusOf = "" // even an attempt that fails replaces the selection
	}
	if h.budget -= nbdwire.OptionHeaderBytes + int64(header.Length); h.budget < 0 || header.Length > maxOptionBytes {
		return h.refuseTooBig(header.Length)
	}
	body, err := h.receive(int(header.Length))
	if err != nil {
		return err
	}

	if h.tls.Required && !h.encrypted() && h.option != nbdwire.OptStartTLS && h.option != nbdwire.OptAbort {
		return h.demandTLS()
	}
	switch h.option {
	case nbdwire.OptExportName:
		return h.exportName(string(body))
	case nbdwire.OptAbort:
		h.reply(nbdwire.RepAck, nil)
		return errGoodbye
	case nbdwire.OptList:
		return h.list(body)
	case nbdwire.OptStructuredReply:
		h.structuredReply(body)
	case nbdwire.OptInfo, nbdwire.OptGo:
		return h.info(body)
	case nbdwire.OptListMetaContext, nbdwire.OptSetMetaContext:
		return h.metaContext(body)
	case nbdwire.OptStartTLS:
		return h.startTLS(body)
	default:
		h.refuse(nbdwire.RepUnsupported, fmt.Sprintf("option %d is not supported", h.option))
	}
	return nil
}

func (h *handshake) refuseTooBig(length uint32) error {
	err := fmt.Errorf("an option may have %d bytes and a handshake %d", maxOptionBytes, maxHandshakeBytes)
	if h.option == nbdwire.OptExportName {
		return err // it has no way to be refused
	}
	h.refuse(nbdwire.RepTooBig, err.Error())
	if h.budget < 0 {
		return err
	}
	_, err = io.CopyN(io.Discard, h.socket, int64(length))
	return err
}

func (h *handshake) receive(n int) ([]byte, error) {
	b := make([]byte, n)
	_, err := io.ReadFull(h.socket, b)
	return b, err
}

func (h *handshake) reply(t nbdwire.ReplyType, body []byte) {
	h.replies = nbdwire.OptionReplyHeader{Option: h.option, Type: t, Length: uint32(len(body))}.Append(h.replies)
	h.replies = append(h.replies, body...)
}

func (h *handshake) refuse(t nbdwire.ReplyType, message string) {
	// The longest characters have four bytes.
	h.reply(t, fmt.Appendf(nil, "%.*s", nbdwire.MaxStringBytes/4, message))
}

func (h *handshake) send() error {
	if len(h.replies) == 0 {
		return nil
	}
	_, err := h.socket.Write(h.replies)
	h.replies = h.replies[:0]
	return err
}
