package peer

import (
	"bytes"
	"cmp"
	"errors"
	"net"
	"strconv"
	"sync"

	"github.com/slabd/slabd/internal/iscsiwire"
)

// ISCSI serves LUN 1 of one target. It answers commands in any order, and pings before each.
type ISCSI struct {
	Unit
	// Window is how many commands it takes at once. It and the lengths have defaults.
	Window, SegmentBytes, BurstBytes int
	Digests, NoImmediateData         bool
	// Secret is that of the CHAP user "host", and OwnSecret that of its own, "array".
	Secret, OwnSecret string
	// MovedTo is a portal to which it sends every login.
	MovedTo string
}

func (ISCSI) url(endpoint string) string { return "iscsi://" + endpoint + "/iqn.2026-12.test:disk/1" }

type session struct {
	ISCSI
	server  *Server
	socket  net.Conn
	framing iscsiwire.Framing

	sendMu sync.Mutex
	// mu guards the numbers, and is not held across I/O.
	mu                         sync.Mutex
	statSN, expCmdSN, maxCmdSN uint32
}

// write is a command that waits for its data.
type write struct {
	command iscsiwire.Header
	data    []byte
}

func (i ISCSI) serve(server *Server, socket net.Conn) error {
	i.Window, i.SegmentBytes, i.BurstBytes = cmp.Or(i.Window, 32), cmp.Or(i.SegmentBytes, 64<<10), cmp.Or(i.BurstBytes, 256<<10)
	s := &session{ISCSI: i, server: server, socket: socket, expCmdSN: 1, maxCmdSN: uint32(i.Window)}
	if err := s.logIn(); err != nil {
		return err
	}
	s.framing = iscsiwire.Framing{HeaderDigest: i.Digests, DataDigest: i.Digests}
	writes := map[uint32]*write{}
	for {
		h, data, err := s.framing.Read(socket, i.SegmentBytes)
		server.expect(!errors.Is(err, iscsiwire.ErrTooLong) && !errors.Is(err, iscsiwire.ErrDataDigest) && !errors.Is(err, iscsiwire.ErrHeaderDigest), "%v", err)
		tag := h.Get(iscsiwire.TaskTag)
		switch {
		case err != nil || h.Opcode() == iscsiwire.LogoutRequest:
			return err
		case h.Opcode() == iscsiwire.NOPOut:
			server.expect(h.Get(iscsiwire.TransferTag) == 77, "a wrong answer to a ping")
			continue
		case h.Opcode() == iscsiwire.Command:
			s.admit(&h)
			server.expect(len(data) <= i.BurstBytes && (len(data) == 0 || !i.NoImmediateData), "%d bytes of immediate data", len(data))
			writes[tag] = &write{h, data}
		default:
			server.expect(int(h.Get(iscsiwire.BufferOffset)) == len(writes[tag].data), "data out of order")
			writes[tag].data = append(writes[tag].data, data...)
		}
		w := writes[tag]
		if missing := int(w.command.Get(iscsiwire.ExpectedLength)) - len(w.data); missing == 0 || !w.command.Has(iscsiwire.Writes) {
			delete(writes, tag)
			server.running.Go(func() { s.answer(w) })
		} else if h.Has(iscsiwire.Final) {
			r2t := iscsiwire.NewHeader(iscsiwire.R2T, iscsiwire.Final, tag)
			r2t.Set(iscsiwire.BufferOffset, uint32(len(w.data)))
			r2t.Set(iscsiwire.DesiredLength, uint32(min(missing, i.BurstBytes)))
			s.send(r2t, nil, false)
		}
	}
}

func (s *session) admit(h *iscsiwire.Header) {
	s.mu.Lock()
	defer s.mu.Unlock()
	n := h.Get(iscsiwire.CmdSN)
	s.server.expect(n == s.expCmdSN && n <= s.maxCmdSN, "command %d came with the window at %d to %d", n, s.expCmdSN, s.maxCmdSN)
	s.expCmdSN++
}

func (s *session) send(h iscsiwire.Header, data []byte, endsCommand bool) {
	s.sendMu.Lock()
	defer s.sendMu.Unlock()
	s.mu.Lock()
	if h.Set(iscsiwire.StatSN, s.statSN); endsCommand {
		s.statSN, s.maxCmdSN = s.statSN+1, s.maxCmdSN+1
	}
	h.Set(iscsiwire.ExpCmdSN, s.expCmdSN)
	h.Set(iscsiwire.MaxCmdSN, s.maxCmdSN)
	s.mu.Unlock()
	_, _ = s.socket.Write(s.framing.Append(nil, &h, data)) // A failure comes again on reading.
}

func (s *session) answer(w *write) {
	data, refusal := s.execute(s.server, w.command.LUN(), w.command.CDB(), w.data)
	ping := iscsiwire.NewHeader(iscsiwire.NOPIn, iscsiwire.Final, iscsiwire.NoTag)
	ping.Set(iscsiwire.TransferTag, 77)
	s.send(ping, nil, false)
	tag := w.command.Get(iscsiwire.TaskTag)
	data = data[:min(len(data), int(w.command.Get(iscsiwire.ExpectedLength)))]
	for offset := 0; offset < len(data); offset += s.SegmentBytes {
		h := iscsiwire.NewHeader(iscsiwire.DataIn, 0, tag)
		h.Set(iscsiwire.BufferOffset, uint32(offset))
		s.send(h, data[offset:min(offset+s.SegmentBytes, len(data))], false)
	}
	h := iscsiwire.NewHeader(iscsiwire.Response, iscsiwire.Final, tag)
	var sense []byte
	if refusal == Busy {
		h.SetStatus(8)
	} else if refusal != 0 {
		h.SetStatus(2)
		sense = []byte{1: 18, 2: 0x70, 4: byte(refusal >> 16), 14: byte(refusal >> 8), 15: byte(refusal), 19: 0}
	}
	s.send(h, sense, true)
}

func (s *session) logIn() error {
	id, challenge := iscsiwire.SHA1.Challenge()
	for {
		h, data, err := s.framing.Read(s.socket, iscsiwire.DefaultSegmentBytes)
		if err != nil {
			return err
		}
		asked, _ := iscsiwire.ParseText(data)
		value := func(key string) string { v, _ := asked.Get(key); return v }
		stage, _ := h.Stages()
		reply, status := iscsiwire.NewHeader(iscsiwire.LoginResponse, h.Flags(), 0), iscsiwire.LoginSucceeded
		var text iscsiwire.Text
		switch proof, _ := iscsiwire.ParseBinary(value("CHAP_R")); {
		case s.MovedTo != "":
			text.Add("TargetAddress", s.MovedTo+",1")
			status = iscsiwire.MovedTemporarily
		case stage == iscsiwire.Operational:
			text = s.terms()
		case s.Secret == "":
			text.Add("AuthMethod", "None")
		case value("AuthMethod") != "" && value("AuthMethod") != "None":
			text.Add("AuthMethod", "CHAP")
		case value("CHAP_A") != "":
			text.Add("CHAP_A", "6")
			text.Add("CHAP_I", strconv.Itoa(int(id)))
			text.Add("CHAP_C", iscsiwire.FormatBinary(challenge))
		case value("CHAP_N") != "host" || !bytes.Equal(proof, iscsiwire.SHA1.Response(id, s.Secret, challenge)):
			status = iscsiwire.AuthenticationFailed
		case value("CHAP_C") != "":
			theirID, _ := iscsiwire.ParseNumber(value("CHAP_I"))
			theirs, _ := iscsiwire.ParseBinary(value("CHAP_C"))
			text.Add("CHAP_N", "array")
			text.Add("CHAP_R", iscsiwire.FormatBinary(iscsiwire.SHA1.Response(byte(theirID), s.OwnSecret, theirs)))
		}
		reply.SetLoginStatus(status)
		if s.send(reply, text.Encode(), false); status != iscsiwire.LoginSucceeded {
			return errors.New("refused")
		} else if stage == iscsiwire.Operational {
			return nil
		}
	}
}

func (s *session) terms() (text iscsiwire.Text) {
	digest := map[bool]string{true: "CRC32C", false: "None"}[s.Digests]
	text.Add("HeaderDigest", digest)
	text.Add("DataDigest", digest)
	text.Add("ImmediateData", map[bool]string{true: "No", false: "Yes"}[s.NoImmediateData])
	text.Add("MaxRecvDataSegmentLength", strconv.Itoa(s.SegmentBytes))
	text.Add("MaxBurstLength", strconv.Itoa(s.BurstBytes))
	text.Add("FirstBurstLength", strconv.Itoa(s.BurstBytes))
	return text
}
