package iscsiclient

import (
	"bytes"
	"slices"
	"testing"

	"github.com/slabd/slabd/foreignlun/internal/peer"
	"github.com/slabd/slabd/internal/iscsiwire"
)

// tag is that of a session's first command.
const tag = 128

var digests = iscsiwire.Framing{HeaderDigest: true, DataDigest: true}

// answering gives a connection whose first command gets a reply.
func answering(t *testing.T, framing iscsiwire.Framing, reply []byte) *conn {
	l := &login{terms: defaultTerms}
	l.socket, _ = peer.Replay(nil, reply)(t.Context(), "", "")
	l.terms.framing, l.terms.firstBurstBytes = framing, 512
	l.last.Set(iscsiwire.MaxCmdSN, 9)
	c := &conn{session: newSession(l)}
	c.unit.BlockBytes = 512
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func pdu(framing iscsiwire.Framing, op iscsiwire.Opcode, flags iscsiwire.Flags, offset, residual uint32, dataBytes int) []byte {
	h := iscsiwire.NewHeader(op, flags, tag)
	h.Set(iscsiwire.BufferOffset, offset)
	h.Set(iscsiwire.Residual, residual)
	return framing.Append(nil, &h, make([]byte, dataBytes))
}

// replies are to a command of 1,024 bytes. Only "whole" is right, and only for a read.
func replies(f iscsiwire.Framing) map[string][]byte {
	const status = iscsiwire.HasStatus
	return map[string][]byte{
		"whole":           slices.Concat(pdu(f, iscsiwire.DataIn, 0, 0, 0, 510), pdu(f, iscsiwire.DataIn, status, 510, 0, 514)),
		"a part missing":  pdu(f, iscsiwire.DataIn, status, 0, 0, 512),
		"a part twice":    slices.Concat(pdu(f, iscsiwire.DataIn, 0, 0, 0, 512), pdu(f, iscsiwire.DataIn, status, 0, 0, 512)),
		"too much":        pdu(f, iscsiwire.DataIn, status, 0, 0, 1536),
		"a residual":      pdu(f, iscsiwire.DataIn, status|iscsiwire.Underflow, 0, 512, 1024),
		"status too soon": pdu(f, iscsiwire.Response, 0, 0, 0, 0),
		"a wild R2T":      slices.Concat(pdu(f, iscsiwire.R2T, 0, 512, 1<<31, 0), pdu(f, iscsiwire.Response, 0, 0, 0, 0)),
		"a reject":        pdu(f, iscsiwire.Reject, 0, 0, 0, 48),
	}
}

func TestACommandIsWholeOrFails(t *testing.T) {
	for name, reply := range replies(digests) {
		if err := answering(t, digests, reply).Read(make([]byte, 1024), 0); (err == nil) != (name == "whole") {
			t.Errorf("%s: the read gives %v", name, err)
		}
		if answering(t, digests, reply).Write(make([]byte, 1024), 0) == nil {
			t.Errorf("%s: the write succeeded", name)
		}
	}
	for _, at := range []int{9, 100} {
		damaged := replies(digests)["whole"]
		if damaged[at]++; answering(t, digests, damaged).Read(make([]byte, 1024), 0) == nil {
			t.Errorf("damage at byte %d passed", at)
		}
	}
}

// FuzzReply reads into two fillings: a byte that differs afterwards was never sent.
func FuzzReply(f *testing.F) {
	var plain iscsiwire.Framing
	for _, reply := range replies(plain) {
		f.Add(reply)
	}
	f.Fuzz(func(t *testing.T, reply []byte) {
		a, b := make([]byte, 1024), bytes.Repeat([]byte{1}, 1024)
		if answering(t, plain, reply).Read(a, 0) == nil && answering(t, plain, reply).Read(b, 0) == nil && !bytes.Equal(a, b) {
			t.Error("a read succeeded with bytes missing")
		}
		_ = answering(t, plain, reply).Write(a, 0) // It has to end.
	})
}

func FuzzLogin(f *testing.F) {
	response := func(stage, next iscsiwire.Stage, text string) []byte {
		h := iscsiwire.NewHeader(iscsiwire.LoginResponse, iscsiwire.StageFlags(stage, next)|iscsiwire.Transit, 0)
		return iscsiwire.Framing{}.Append(nil, &h, []byte(text))
	}
	last := response(iscsiwire.Operational, iscsiwire.FullFeature, "MaxRecvDataSegmentLength=512\x00X-odd=1\x00")
	security := func(text string) []byte { return response(iscsiwire.Security, iscsiwire.Operational, text) }
	f.Add(slices.Concat(security("AuthMethod=None\x00"), last), "")
	f.Add(slices.Concat(security("AuthMethod=CHAP\x00"), security("CHAP_A=5\x00CHAP_I=1\x00CHAP_C=0x12\x00"), security(""), last), "host")
	f.Fuzz(func(t *testing.T, said []byte, user string) {
		l := &login{}
		l.ours.User = user
		l.socket, _ = peer.Replay(said)(t.Context(), "", "")
		if l.run() == nil && min(l.terms.sendBytes, l.terms.burstBytes, l.terms.firstBurstBytes) < 512 {
			t.Errorf("the terms are %+v", l.terms)
		}
	})
}

// FuzzData feeds the same bytes to all that reads SCSI data.
func FuzzData(f *testing.F) {
	f.Add([]byte{1: 0x83, 3: 24, 5: 3, 7: 8, 10: 2, 14: 0xc0, 31: 0})
	f.Fuzz(func(t *testing.T, data []byte) {
		p := prober{run: func(c *command) (int, error) {
			n := copy(c.in, data)
			if n > 1 && c.cdb[0] == 0x12 && c.cdb[1] == 1 {
				c.in[1] = c.cdb[2]
			}
			return n, nil
		}}
		if u, err := p.describe("", true); err == nil && (u.SizeBytes <= 0 || min(u.TransferBytes, u.ClearBytes) < u.BlockBytes) {
			t.Errorf("it is described as %+v", u)
		}
		for _, s := range stretchesOf(data, 5, 4096) {
			if s.Length <= 0 {
				t.Errorf("a stretch of %d bytes", s.Length)
			}
		}
		if failureOf(checkCondition, data).Error() == "" {
			t.Error("a failure has no words")
		}
	})
}
