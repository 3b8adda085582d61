package peer

import (
	"cmp"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"slices"
	"syscall"

	"github.com/slabd/slabd/internal/nbdwire"
)

// NBDFlags are those of an export that can do everything.
const NBDFlags = nbdwire.CanFlush | nbdwire.CanFUA | nbdwire.CanTrim | nbdwire.CanWriteZeroes

// NBD serves the export "disk". It answers requests in any order, and the chunks of a read backwards.
type NBD struct {
	Flags nbdwire.ExportFlags
	// Old knows no option but OptExportName.
	Old                          bool
	MinBlockBytes, MaxBlockBytes uint32
	// TLS is required if it is set.
	TLS *tls.Config
}

func (n NBD) url(endpoint string) string {
	if n.TLS != nil {
		return "nbds://" + endpoint + "/disk"
	}
	return "nbd://" + endpoint + "/disk"
}

func receive(r io.Reader, n int) ([]byte, error) {
	b := make([]byte, n)
	_, err := io.ReadFull(r, b)
	return b, err
}

func (n NBD) serve(s *Server, c net.Conn) error {
	c, err := n.handshake(s, c)
	for err == nil {
		var b []byte
		if b, err = receive(c, nbdwire.RequestBytes); err != nil {
			break
		}
		r, err := nbdwire.ParseRequest(b)
		if s.expect(err == nil, "%v", err); err != nil || r.Command == nbdwire.CmdDisconnect {
			return err
		}
		block := cmp.Or(n.MinBlockBytes, 512)
		s.expect(r.Offset%uint64(block) == 0 && r.Length%block == 0, "%+v is not whole blocks", r)
		var data []byte
		if r.Command != nbdwire.CmdBlockStatus {
			s.expect(r.Length <= cmp.Or(n.MaxBlockBytes, 32<<20), "%+v is too long", r)
			data = make([]byte, r.Length)
		}
		if r.Command == nbdwire.CmdWrite {
			if _, err := io.ReadFull(c, data); err != nil {
				return err
			}
		}
		s.running.Go(func() { _, _ = c.Write(n.answer(s, r, data)) })
	}
	return err
}

func (n NBD) handshake(s *Server, c net.Conn) (net.Conn, error) {
	_, _ = c.Write(nbdwire.AppendGreeting(nil, nbdwire.FixedNewstyle)) // A failure comes again on reading.
	_, err := receive(c, nbdwire.ClientFlagsBytes)
	export := nbdwire.Export{SizeBytes: uint64(s.size()), Flags: n.Flags | nbdwire.HasFlags, MinBlockBytes: n.MinBlockBytes, MaxBlockBytes: n.MaxBlockBytes}
	for secure := n.TLS == nil; err == nil; {
		b, _ := receive(c, nbdwire.OptionHeaderBytes)
		h, err := nbdwire.ParseOptionHeader(b)
		if err != nil {
			return nil, err
		}
		var body []byte
		if h.Length > 0 {
			body, _ = receive(c, int(h.Length))
		}
		reply := func(kind nbdwire.ReplyType, body []byte) {
			_, _ = c.Write(append(nbdwire.OptionReplyHeader{Option: h.Option, Type: kind, Length: uint32(len(body))}.Append(nil), body...))
		}
		switch name, _, _ := nbdwire.CutString(body); {
		case h.Option == nbdwire.OptStartTLS && !secure:
			reply(nbdwire.RepAck, nil)
			c, secure = tls.Server(c, n.TLS), true
		case !secure:
			reply(nbdwire.RepTLSRequired, nil)
		case h.Option == nbdwire.OptExportName:
			_, err := c.Write(append(export.Append(nil), make([]byte, nbdwire.ExportPaddingBytes)...))
			return c, err
		case n.Old || h.Option == nbdwire.OptStartTLS:
			reply(nbdwire.RepUnsupported, nil)
		case h.Option == nbdwire.OptStructuredReply:
			reply(nbdwire.RepAck, nil)
		case name != "disk":
			reply(nbdwire.RepUnknown, []byte("try disk\x1b[2J"))
		case h.Option == nbdwire.OptSetMetaContext:
			reply(nbdwire.RepMetaContext, nbdwire.AppendMetaContext(nil, 7, nbdwire.AllocationContext))
			reply(nbdwire.RepAck, nil)
		default:
			if reply(nbdwire.RepInfo, export.AppendInfo(nil, nbdwire.InfoExport)); n.MinBlockBytes > 0 {
				reply(nbdwire.RepInfo, export.AppendInfo(nil, nbdwire.InfoBlockSize))
			}
			reply(nbdwire.RepAck, nil)
			return c, nil
		}
	}
	return nil, err
}

func (n NBD) answer(s *Server, r nbdwire.Request, data []byte) (b []byte) {
	unit := int(cmp.Or(n.MinBlockBytes, 512))
	if r.Command == nbdwire.CmdBlockStatus {
		for _, run := range s.runs(int(r.Offset), int(r.Length), unit) {
			state := nbdwire.StateHole // which alone does not mean zeros
			if run.hole {
				state |= nbdwire.StateZero
			}
			b = nbdwire.Descriptor{Length: uint32(run.length), State: state}.Append(b)
		}
		return append(nbdwire.AppendStatusHeader(nil, r.Cookie, 7, len(b)), b...)
	}
	needs := map[nbdwire.Command]nbdwire.ExportFlags{nbdwire.CmdFlush: nbdwire.CanFlush, nbdwire.CmdTrim: nbdwire.CanTrim, nbdwire.CmdWriteZeroes: nbdwire.CanWriteZeroes}[r.Command]
	s.expect(n.Flags&needs == needs, "a %v was not offered", r.Command)
	op := cmp.Or(map[nbdwire.Command]Operation{nbdwire.CmdRead: Read, nbdwire.CmdWrite: Write, nbdwire.CmdFlush: Flush}[r.Command], Zero)
	var errno nbdwire.Errno
	if err := s.perform(op, data, int(r.Offset), r.Has(nbdwire.FlagFUA)); errors.Is(err, syscall.ENOSPC) {
		errno = nbdwire.ENOSPC
	} else if err != nil {
		errno = nbdwire.EIO
	}
	switch {
	case op != Read || n.Old:
		if b = (nbdwire.SimpleReply{Errno: errno, Cookie: r.Cookie}).Append(b); op == Read && errno == 0 {
			b = append(b, data...)
		}
		return b
	case errno != 0:
		return nbdwire.AppendError(b, r.Cookie, errno, "a bad sector")
	}
	for _, run := range slices.Backward((&Server{cached: data}).runs(0, len(data), unit)) {
		part := nbdwire.Request{Cookie: r.Cookie, Offset: r.Offset + uint64(run.offset), Length: uint32(run.length)}
		if run.hole {
			b = nbdwire.AppendHole(b, r.Cookie, part.Offset, part.Length, false)
		} else {
			b = append(nbdwire.AppendDataHeader(b, part, false), data[run.offset:][:run.length]...)
		}
	}
	return nbdwire.ChunkHeader{Done: true, Cookie: r.Cookie}.Append(b)
}
