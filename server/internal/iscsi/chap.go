package iscsi

import (
	"bytes"
	"crypto/subtle"
	"math"
	"slices"
	"strconv"

	"github.com/slabd/slabd/internal/iscsiwire"
	"github.com/slabd/slabd/server/internal/disk"
)

var chapKeys = []string{"CHAP_A", "CHAP_I", "CHAP_C", "CHAP_N", "CHAP_R"}

const maxChallengeBytes = 1024

type step uint8

const (
	unproven step = iota
	awaitingAlgorithm
	awaitingResponse
	proven
)

// security is the state of a login's authentication.
type security struct {
	accounts []disk.Account
	needed   bool

	step      step
	algorithm iscsiwire.Algorithm
	id        byte
	challenge []byte
}

func (s *security) underWay() bool { return s.step == awaitingAlgorithm || s.step == awaitingResponse }

func unauthentic(reason string) error { return refuse(iscsiwire.AuthenticationFailed, "%s", reason) }

// lacksAccount ends a login that a rule with the wanted account would let in.
func (l *login) lacksAccount(wanted disk.Account, reason string) error {
	if l.server.gate.Unproven(l.identity, l.volume, wanted, reason) {
		return refusal{iscsiwire.AuthenticationFailed, errExplained}
	}
	return unauthentic(reason)
}

// authenticate takes the next step of the security stage.
func (l *login) authenticate(offers iscsiwire.Text, answers *iscsiwire.Text) error {
	s := &l.security
	if methods, ok := offers.Get("AuthMethod"); ok {
		// CHAP goes first wherever it is listed, as an account may give more access.
		switch {
		case len(s.accounts) > 0 && choose(methods, "CHAP") == "CHAP":
			s.step = awaitingAlgorithm
			answers.Add("AuthMethod", "CHAP")
		case s.needed:
			return l.demandCHAP()
		case choose(methods, "None") == "None":
			answers.Add("AuthMethod", "None")
			return nil
		default:
			return l.lacksAccount(disk.Account{}, "it insists on authentication, and no rule has a CHAP account for it")
		}
	}
	if !slices.ContainsFunc(offers, func(p iscsiwire.Pair) bool { return slices.Contains(chapKeys, p.Key) }) {
		return nil
	}
	switch s.step {
	case awaitingAlgorithm:
		return s.sendChallenge(offers, answers)
	case awaitingResponse:
		return l.checkResponse(offers, answers)
	}
	return unauthentic("it sent CHAP keys out of turn")
}

func (s *security) sendChallenge(offers iscsiwire.Text, answers *iscsiwire.Text) error {
	list, _ := offers.Get("CHAP_A")
	var ok bool
	if s.algorithm, ok = iscsiwire.ChooseAlgorithm(list); !ok {
		return unauthentic("its CHAP_A has none of MD5, SHA-1 and SHA-256")
	}
	s.step = awaitingResponse
	s.id, s.challenge = s.algorithm.Challenge()
	answers.Add("CHAP_A", strconv.Itoa(int(s.algorithm)))
	answers.Add("CHAP_I", strconv.Itoa(int(s.id)))
	answers.Add("CHAP_C", iscsiwire.FormatBinary(s.challenge))
	return nil
}

func (l *login) checkResponse(offers iscsiwire.Text, answers *iscsiwire.Text) error {
	s := &l.security
	user, _ := offers.Get("CHAP_N")
	value, _ := offers.Get("CHAP_R")
	response, _ := iscsiwire.ParseBinary(value)
	idText, hasID := offers.Get("CHAP_I")
	challengeText, hasChallenge := offers.Get("CHAP_C")
	var wanted disk.Account
	if hasChallenge {
		wanted.TargetUser = "TARGET_USER"
	}
	for _, account := range s.accounts {
		if account.User == user { // any other name is not logged: people do type the secret there
			wanted.User = user
		}
		matches := subtle.ConstantTimeCompare(response, s.algorithm.Response(s.id, account.Secret, s.challenge)) == 1
		if matches && account.User == user && l.identity.CHAP.TargetSecret == "" {
			l.identity.CHAP, s.step = account, proven
		}
	}
	if s.step != proven {
		return l.lacksAccount(wanted, "its CHAP user or secret matches no rule")
	}
	if !hasID && !hasChallenge {
		return nil
	}
	id, goodID := iscsiwire.ParseNumber(idText)
	challenge, goodChallenge := iscsiwire.ParseBinary(challengeText)
	account := l.identity.CHAP
	switch {
	case !goodID || id > math.MaxUint8 || !goodChallenge || len(challenge) > maxChallengeBytes:
		return unauthentic("its CHAP challenge is malformed")
	case bytes.Equal(challenge, s.challenge):
		return unauthentic("it sent our own CHAP challenge back")
	case account.TargetSecret == "" || account.TargetSecret == account.Secret:
		return l.lacksAccount(wanted, "it asks for mutual CHAP, and its rule has no separate secret for the target")
	}
	answers.Add("CHAP_N", account.TargetUser)
	answers.Add("CHAP_R", iscsiwire.FormatBinary(s.algorithm.Response(byte(id), account.TargetSecret, challenge)))
	return nil
}
