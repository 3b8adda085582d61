package iscsitest

import (
	"bytes"
	"cmp"
	"fmt"
	"strings"
	"testing"

	"github.com/slabd/slabd/internal/iscsiwire"
)

// Initiator is the name of a client that is given no other.
const Initiator = "iqn.2026-01.test:host"

// Login is how a client logs in. With no target, it begins a discovery session.
type Login struct {
	Target, Initiator string
	// ISID is the last byte of the ISID.
	ISID byte
	// Keys are the operational offers, as key=value with spaces between.
	Keys string

	User, Secret string
	// Algorithms is CHAP_A, by default MD5.
	Algorithms string
	// TargetSecret asks for mutual CHAP.
	TargetSecret string
}

// Keys makes text of key=value with spaces between.
func Keys(pairs string) (text iscsiwire.Text) {
	for pair := range strings.FieldsSeq(pairs) {
		key, value, _ := strings.Cut(pair, "=")
		text.Add(key, value)
	}
	return text
}

// Attach logs in, and takes the unit attention that a new session begins with.
func Attach(t testing.TB, address string, l Login) *Client {
	t.Helper()
	c := Dial(t, address)
	if status := c.LogIn(l); status != iscsiwire.LoginSucceeded {
		t.Fatalf("the login to %q got status %04xh", l.Target, status)
	}
	if l.Target != "" {
		c.Expect(0x06_29_00, &Command{})
	}
	return c
}

// LogIn goes through both stages of a login.
func (c *Client) LogIn(l Login) iscsiwire.LoginStatus {
	c.t.Helper()
	c.isid = iscsiwire.ISID{0x80, 5: l.ISID}
	first := "InitiatorName=" + cmp.Or(l.Initiator, Initiator) + " TargetName=" + l.Target
	if l.Target == "" {
		first = "InitiatorName=" + cmp.Or(l.Initiator, Initiator) + " SessionType=Discovery"
	}
	leave := iscsiwire.Transit | iscsiwire.StageFlags(iscsiwire.Security, iscsiwire.Operational)
	var status iscsiwire.LoginStatus
	if l.User == "" {
		status = c.Negotiate(leave, first+" AuthMethod=None")
	} else if status = c.Negotiate(leave, first+" AuthMethod=CHAP"); status == iscsiwire.LoginSucceeded {
		status = c.prove(l, leave)
	}
	if status == iscsiwire.LoginSucceeded {
		status = c.Negotiate(iscsiwire.Transit|iscsiwire.StageFlags(iscsiwire.Operational, iscsiwire.FullFeature), l.Keys)
	}
	c.Framing = iscsiwire.Framing{HeaderDigest: c.Answer("HeaderDigest") == "CRC32C", DataDigest: c.Answer("DataDigest") == "CRC32C"}
	if value, ok := Keys(l.Keys).Get("MaxRecvDataSegmentLength"); ok {
		c.segmentBytes, _ = iscsiwire.ParseNumber(value)
	}
	return status
}

func (c *Client) prove(l Login, leave iscsiwire.Flags) iscsiwire.LoginStatus {
	c.t.Helper()
	if status := c.Negotiate(0, "CHAP_A="+cmp.Or(l.Algorithms, "5")); status != iscsiwire.LoginSucceeded {
		return status
	}
	algorithm := iscsiwire.Algorithm(c.number("CHAP_A", 0))
	challenge, _ := iscsiwire.ParseBinary(c.Answer("CHAP_C"))
	proof := "CHAP_N=" + l.User + " CHAP_R=" + iscsiwire.FormatBinary(algorithm.Response(byte(c.number("CHAP_I", 0)), l.Secret, challenge))
	if l.TargetSecret == "" {
		return c.Negotiate(leave, proof)
	}
	id, challenge := algorithm.Challenge()
	status := c.Negotiate(leave, fmt.Sprintf("%s CHAP_I=%d CHAP_C=%s", proof, id, iscsiwire.FormatBinary(challenge)))
	if got, _ := iscsiwire.ParseBinary(c.Answer("CHAP_R")); status == iscsiwire.LoginSucceeded && !bytes.Equal(got, algorithm.Response(id, l.TargetSecret, challenge)) {
		c.t.Fatal("the target does not know its secret")
	}
	return status
}

// Answer returns what the target said of a key during the login.
func (c *Client) Answer(key string) string {
	value, _ := c.Answers.Get(key)
	return value
}

func (c *Client) number(key string, byDefault int) int {
	if n, ok := iscsiwire.ParseNumber(c.Answer(key)); ok {
		return n
	}
	return byDefault
}

// Negotiate sends one login request and takes its response, in as many PDUs as they need.
func (c *Client) Negotiate(flags iscsiwire.Flags, keys string) iscsiwire.LoginStatus {
	c.t.Helper()
	last, answers := c.converse(keys, flags, flags&0x0c|iscsiwire.Continue, func(flags iscsiwire.Flags, _ PDU, part []byte) PDU {
		h := c.Request(iscsiwire.LoginRequest|iscsiwire.Immediate, flags)
		h.Set(iscsiwire.TaskTag, 0)
		h.Set(iscsiwire.TransferTag, 0)
		h.SetSession(c.isid, 0)
		c.Send(h, part)
		return c.Receive(iscsiwire.LoginResponse)
	})
	c.Answers = append(c.Answers, answers...)
	return last.LoginStatus()
}

// Text sends one text request and returns its response.
func (c *Client) Text(keys string) iscsiwire.Text {
	c.t.Helper()
	last, answers := c.converse(keys, iscsiwire.Final, iscsiwire.Continue, func(flags iscsiwire.Flags, before PDU, part []byte) PDU {
		h := c.Request(iscsiwire.TextRequest, flags)
		if before.Opcode() == iscsiwire.TextResponse {
			h.Set(iscsiwire.TaskTag, before.Get(iscsiwire.TaskTag))
			h.Set(iscsiwire.TransferTag, before.Get(iscsiwire.TransferTag))
		}
		c.Send(h, part)
		return c.Receive(iscsiwire.TextResponse)
	})
	if !last.Has(iscsiwire.Final) {
		c.t.Fatal("the text response is not final")
	}
	return answers
}

func (c *Client) converse(keys string, end, more iscsiwire.Flags, exchange func(iscsiwire.Flags, PDU, []byte) PDU) (last PDU, answers iscsiwire.Text) {
	c.t.Helper()
	const partBytes = 1000
	text := Keys(keys).Encode()
	for ; len(text) > partBytes; text = text[partBytes:] {
		if last = exchange(more, last, text[:partBytes]); last.LoginStatus() != iscsiwire.LoginSucceeded {
			return last, nil
		}
	}
	last = exchange(end, last, text)
	for text = last.Data; last.Has(iscsiwire.Continue); text = append(text, last.Data...) {
		last = exchange(end, last, nil)
	}
	answers, err := iscsiwire.ParseText(text)
	if err != nil {
		c.t.Fatal(err)
	}
	return last, answers
}
