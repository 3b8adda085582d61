package iscsi

import (
	"context"
	"errors"
	"fmt"

	"github.com/slabd/slabd/internal/iscsiwire"
)

// refusal ends a login with a status.
type refusal struct {
	status iscsiwire.LoginStatus
	error
}

func (r refusal) Unwrap() error { return r.error }

func refuse(status iscsiwire.LoginStatus, format string, args ...any) error {
	return refusal{status, fmt.Errorf(format, args...)}
}

// login is a connection before its full feature phase. It reads no further
// ahead than a PDU, and has no digests.
type login struct {
	*client
	terms
	request iscsiwire.Header // the latest
	pdus    int
	stage   iscsiwire.Stage
	// volume is empty in a discovery session.
	volume string
	// seen holds the keys that have come, with their values.
	seen     map[string]string
	security security
	admitted bool
	declared bool // our own MaxRecvDataSegmentLength
}

func (c *client) logIn(ctx context.Context) (terms, error) {
	l := &login{client: c, terms: defaultTerms, seen: map[string]string{}}
	var err error
	for err == nil && l.stage != iscsiwire.FullFeature {
		err = l.exchange(ctx)
	}
	if r, ok := errors.AsType[refusal](err); ok {
		h := l.header(0)
		h.SetLoginStatus(r.status)
		_ = l.send(&h, nil) // the refusal is the reason to give, whether or not it arrives
	}
	return l.terms, err
}

// exchange takes one request and answers it. Either may span PDUs.
func (l *login) exchange(ctx context.Context) error {
	offers, err := l.receiveText()
	if err != nil {
		return err
	}
	_, next := l.request.Stages()
	moves := l.request.Has(iscsiwire.Transit)
	if moves && (next <= l.stage || next != iscsiwire.Operational && next != iscsiwire.FullFeature) {
		return refuse(iscsiwire.InitiatorError, "it asked to go from stage %d to %d", l.stage, next)
	}
	answers, err := l.answer(offers)
	if err != nil {
		return err
	}
	moves = moves && !l.security.underWay()
	if !l.admitted && (moves || l.stage != iscsiwire.Security) {
		if err := l.admit(); err != nil {
			return err
		}
	}

	text := answers.Encode()
	for ; len(text) > iscsiwire.DefaultSegmentBytes; text = text[iscsiwire.DefaultSegmentBytes:] {
		h := l.header(iscsiwire.Continue | iscsiwire.StageFlags(l.stage, 0))
		if err := l.send(&h, text[:iscsiwire.DefaultSegmentBytes]); err != nil {
			return err
		}
		if data, err := l.receive(); err != nil {
			return err
		} else if len(data) > 0 {
			return refuse(iscsiwire.InitiatorError, "it sent keys before it had all our answers")
		}
		moves = moves && l.request.Has(iscsiwire.Transit)
	}
	flags := iscsiwire.StageFlags(l.stage, 0)
	if moves {
		flags, l.stage = iscsiwire.Transit|iscsiwire.StageFlags(l.stage, next), next
	}
	if l.stage == iscsiwire.FullFeature {
		if err := l.server.establish(ctx, l.client); err != nil {
			return err
		}
	}
	h := l.header(flags)
	return l.send(&h, text)
}

func (l *login) receiveText() (iscsiwire.Text, error) {
	var text []byte
	for {
		data, err := l.receive()
		if err != nil {
			return nil, err
		}
		if text = append(text, data...); len(text) > maxTextBytes {
			return nil, refuse(iscsiwire.TargetOutOfResources, "its keys take more than %d bytes", maxTextBytes)
		}
		if !l.request.Has(iscsiwire.Continue) {
			offers, err := iscsiwire.ParseText(text)
			if err != nil {
				return nil, refusal{iscsiwire.InitiatorError, err}
			}
			return offers, nil
		}
		h := l.header(iscsiwire.StageFlags(l.stage, 0))
		if err := l.send(&h, nil); err != nil {
			return nil, err
		}
	}
}

func (l *login) receive() ([]byte, error) {
	h, data, err := iscsiwire.Framing{}.Read(l.socket, iscsiwire.DefaultSegmentBytes)
	if err != nil && !errors.Is(err, iscsiwire.ErrTooLong) {
		return nil, err
	}
	if h.Opcode() != iscsiwire.LoginRequest {
		if l.pdus == 0 {
			return nil, errors.New("it did not begin with an iSCSI login")
		}
		return nil, refuse(iscsiwire.InvalidDuringLogin, "it sent opcode %#x during its login", h.Opcode())
	}
	stage, _ := h.Stages()
	if l.pdus++; l.pdus == 1 {
		l.id.isid, l.cid, l.stage = h.ISID(), h.CID(), min(stage, iscsiwire.Operational)
		l.cmdSN, l.statSN = h.Get(iscsiwire.CmdSN), h.Get(iscsiwire.ExpStatSN)
	}
	l.request = h
	switch {
	case err != nil:
		return nil, refusal{iscsiwire.InitiatorError, err}
	case h.LowestVersion() != 0:
		return nil, refuse(iscsiwire.VersionUnsupported, "it needs iSCSI version %d", h.LowestVersion())
	case stage != l.stage, h.ISID() != l.id.isid, h.Has(iscsiwire.Transit) && h.Has(iscsiwire.Continue):
		return nil, refuse(iscsiwire.InitiatorError, "its login request has the wrong stage, ISID or flags")
	case l.pdus > maxLoginPDUs:
		return nil, refuse(iscsiwire.InitiatorError, "its login did not end within %d PDUs", maxLoginPDUs)
	}
	return data, nil
}

func (l *login) header(flags iscsiwire.Flags) iscsiwire.Header {
	h := iscsiwire.NewHeader(iscsiwire.LoginResponse, flags, l.request.Get(iscsiwire.TaskTag))
	h.SetSession(l.id.isid, l.tsih)
	h.Set(iscsiwire.StatSN, l.statSN)
	h.Set(iscsiwire.ExpCmdSN, l.cmdSN)
	h.Set(iscsiwire.MaxCmdSN, l.cmdSN+window-1)
	l.statSN++
	return h
}

func (l *login) send(h *iscsiwire.Header, text []byte) error {
	_, err := l.socket.Write(iscsiwire.Framing{}.Append(nil, h, text))
	return err
}
