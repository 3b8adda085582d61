package iscsiclient

import (
	"cmp"
	"crypto/subtle"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"

	"github.com/slabd/slabd/foreignlun/internal/address"
	"github.com/slabd/slabd/foreignlun/internal/pipeline"
	"github.com/slabd/slabd/internal/iscsiwire"
)

const (
	maxLoginPDUs = 32
	// firstCmdSN numbers the login, and the first command after it.
	firstCmdSN = 1
	// algorithms has SHA-256 last, as tgt takes its number for SHA-1.
	algorithms = "6,5,7"
)

// login is the opening of a session.
type login struct {
	socket       net.Conn
	address      address.Address
	isid         iscsiwire.ISID
	ours, theirs address.Account

	// last is the target's latest response.
	last  iscsiwire.Header
	pdus  int
	terms terms
}

// moved is the error of a target that names another portal.
type moved string

func (m moved) Error() string {
	return fmt.Sprintf("the target keeps sending us on, lastly to %.100q", string(m))
}

func (l *login) run() error {
	l.terms = defaultTerms
	if err := l.authenticate(); err != nil {
		return err
	}
	return l.finishStage(iscsiwire.Operational, offer())
}

func (l *login) authenticate() error {
	var text iscsiwire.Text
	text.Add("InitiatorName", l.address.Initiator())
	text.Add("TargetName", l.address.Name)
	text.Add("SessionType", "Normal")
	switch {
	case l.ours.User == "":
		text.Add("AuthMethod", "None")
		return l.finishStage(iscsiwire.Security, text)
	case l.theirs.User == "":
		text.Add("AuthMethod", "CHAP,None")
	default:
		text.Add("AuthMethod", "CHAP")
	}
	answer, err := l.exchange(iscsiwire.Security, false, text)
	if err != nil {
		return err
	}
	switch method, _ := answer.Get("AuthMethod"); {
	case method == "CHAP":
		return l.chap()
	case l.theirs.User != "":
		return errors.New("the target does not use CHAP, so it cannot prove who it is")
	}
	return l.finishStage(iscsiwire.Security, nil)
}

func (l *login) chap() error {
	answer, err := l.exchange(iscsiwire.Security, false, iscsiwire.Text{{Key: "CHAP_A", Value: algorithms}})
	if err != nil {
		return err
	}
	value := func(key string) string { v, _ := answer.Get(key); return v }
	algorithm, known := iscsiwire.ChooseAlgorithm(value("CHAP_A"))
	id, numbered := iscsiwire.ParseNumber(value("CHAP_I"))
	challenge, given := iscsiwire.ParseBinary(value("CHAP_C"))
	if !known || !numbered || id > 255 || !given {
		return pipeline.Violation("a wrong CHAP challenge")
	}
	var text iscsiwire.Text
	text.Add("CHAP_N", l.ours.User)
	text.Add("CHAP_R", iscsiwire.FormatBinary(algorithm.Response(byte(id), l.ours.Secret, challenge)))
	ourID, ourChallenge := algorithm.Challenge()
	if l.theirs.User != "" {
		text.Add("CHAP_I", strconv.Itoa(int(ourID)))
		text.Add("CHAP_C", iscsiwire.FormatBinary(ourChallenge))
	}
	if answer, err = l.exchange(iscsiwire.Security, true, text); err != nil {
		return err
	}
	if l.theirs.User != "" {
		proof, _ := iscsiwire.ParseBinary(value("CHAP_R")) // A wrong form matches nothing.
		if value("CHAP_N") != l.theirs.User || subtle.ConstantTimeCompare(proof, algorithm.Response(ourID, l.theirs.Secret, ourChallenge)) != 1 {
			return errors.New("the target failed mutual CHAP: it is an impostor, or mutual-chap-user or its secret is wrong")
		}
	}
	if l.last.Has(iscsiwire.Transit) {
		return nil
	}
	return l.finishStage(iscsiwire.Security, nil)
}

// finishStage asks to leave a stage until the target agrees.
func (l *login) finishStage(stage iscsiwire.Stage, text iscsiwire.Text) error {
	for {
		answer, err := l.exchange(stage, true, text)
		if err != nil {
			return err
		}
		if method, _ := answer.Get("AuthMethod"); method != "" && method != "None" {
			return l.refusal(iscsiwire.AuthenticationFailed, nil)
		}
		if text, err = l.terms.adopt(answer); err != nil || l.last.Has(iscsiwire.Transit) {
			return err
		}
	}
}

// exchange sends one request, and gathers a response that may span PDUs.
func (l *login) exchange(stage iscsiwire.Stage, transit bool, text iscsiwire.Text) (iscsiwire.Text, error) {
	next := map[iscsiwire.Stage]iscsiwire.Stage{iscsiwire.Security: iscsiwire.Operational, iscsiwire.Operational: iscsiwire.FullFeature}[stage]
	flags := iscsiwire.StageFlags(stage, 0)
	if transit {
		flags = iscsiwire.StageFlags(stage, next) | iscsiwire.Transit
	}
	var whole []byte
	for {
		data, err := l.roundTrip(flags, text.Encode())
		if err != nil {
			return nil, err
		}
		if whole = append(whole, data...); !l.last.Has(iscsiwire.Continue) {
			break
		}
		flags, text = iscsiwire.StageFlags(stage, 0), nil
	}
	answer, err := iscsiwire.ParseText(whole)
	if status := l.last.LoginStatus(); status != iscsiwire.LoginSucceeded {
		return nil, l.refusal(status, answer)
	}
	if _, reached := l.last.Stages(); err != nil || l.last.Has(iscsiwire.Transit) && reached != next {
		return nil, pipeline.Violation("a wrong login response")
	}
	return answer, nil
}

func (l *login) roundTrip(flags iscsiwire.Flags, data []byte) (_ []byte, err error) {
	h := iscsiwire.NewHeader(iscsiwire.LoginRequest|iscsiwire.Immediate, flags, 0)
	h.SetSession(l.isid, 0)
	h.Set(iscsiwire.CmdSN, firstCmdSN)
	if l.pdus++; l.pdus > maxLoginPDUs {
		return nil, pipeline.Violation("a login without end")
	} else if l.pdus > 1 {
		h.Set(iscsiwire.ExpStatSN, l.last.Get(iscsiwire.StatSN)+1)
	}
	var plain iscsiwire.Framing
	if _, err := l.socket.Write(plain.Append(nil, &h, data)); err != nil {
		return nil, err
	}
	l.last, data, err = plain.Read(l.socket, iscsiwire.DefaultSegmentBytes)
	if errors.Is(err, iscsiwire.ErrTooLong) || err == nil && l.last.Opcode() != iscsiwire.LoginResponse {
		return nil, errors.New("the server does not speak iSCSI")
	}
	return data, err
}

func (l *login) refusal(status iscsiwire.LoginStatus, answer iscsiwire.Text) error {
	switch status {
	case iscsiwire.MovedTemporarily, iscsiwire.MovedPermanently:
		portal, _ := answer.Get("TargetAddress")
		portal, _, _ = strings.Cut(portal, ",")
		if _, _, err := net.SplitHostPort(portal); err != nil && portal != "" {
			portal += ":3260"
		}
		return cmp.Or(moved(portal), "nowhere")
	case iscsiwire.AuthenticationFailed:
		if l.ours.User == "" {
			return errors.New("the target requires CHAP: add ?chap-user=USER&chap-secret-file=FILE to the address")
		}
		return fmt.Errorf("the target refuses the CHAP login of %q: check the users and the secret files", l.ours.User)
	case iscsiwire.NotAuthorized:
		return fmt.Errorf("the target does not let in the initiator %s: allow that there, or add ?initiator=IQN to the address", l.address.Initiator())
	case iscsiwire.TargetNotFound:
		return fmt.Errorf("the server has no such target, or hides it from the initiator %s", l.address.Initiator())
	case iscsiwire.ServiceUnavailable, iscsiwire.TargetOutOfResources:
		return errors.New("the target cannot take a login now")
	}
	return fmt.Errorf("the target refuses the login with status %04xh", uint16(status))
}
