package iscsi

import (
	"errors"
	"slices"
	"strconv"

	"github.com/slabd/slabd/internal/iscsiwire"
)

// answer negotiates the keys of one login request.
func (l *login) answer(offers iscsiwire.Text) (answers iscsiwire.Text, err error) {
	if l.id.initiator == "" {
		if err := l.identify(offers); err != nil {
			return nil, err
		}
		if l.volume != "" {
			answers.Add("TargetPortalGroupTag", strconv.Itoa(portalGroup))
		}
	}
	if offer, ok := offers.Get("MaxBurstLength"); ok {
		keys["MaxBurstLength"].answer(&l.terms, offer) // FirstBurstLength depends on it, and may come first
	}
	for _, offer := range offers {
		if err := l.answerKey(offer, &answers); err != nil {
			return nil, err
		}
	}
	if l.stage == iscsiwire.Security {
		return answers, l.authenticate(offers, &answers)
	}
	if !l.declared {
		l.declared = true
		answers.Add(segmentKey, strconv.Itoa(segmentBytes))
	}
	return answers, nil
}

func (l *login) answerKey(offer iscsiwire.Pair, answers *iscsiwire.Text) error {
	declaration := slices.Contains([]string{"InitiatorName", "InitiatorAlias", "TargetName", "SessionType"}, offer.Key)
	known, isKnown := keys[offer.Key]
	secures := offer.Key == "AuthMethod" || slices.Contains(chapKeys, offer.Key)
	if declaration || isKnown || secures || offer.Key == segmentKey {
		// Some initiators repeat their declarations in each stage.
		if before, again := l.seen[offer.Key]; again && (!declaration || before != offer.Value) {
			return refuse(iscsiwire.InitiatorError, "it sent the key %s twice", offer.Key)
		}
		l.seen[offer.Key] = offer.Value
	}
	switch {
	case declaration:
	case secures:
		if l.stage != iscsiwire.Security {
			answers.Add(offer.Key, iscsiwire.Rejected)
		}
	case offer.Key == segmentKey:
		if !declareSegment(&l.sendBytes, offer.Value) {
			return refuse(iscsiwire.InitiatorError, "its %s is not a number from %d to %d", segmentKey, leastBytes, mostBytes)
		}
	case !isKnown:
		answers.Add(offer.Key, iscsiwire.NotUnderstood)
	case known.normal && l.volume == "":
		answers.Add(offer.Key, iscsiwire.Irrelevant)
	default:
		answers.Add(offer.Key, known.answer(&l.terms, offer.Value))
	}
	return nil
}

// identify reads who wants what from the first request.
func (l *login) identify(offers iscsiwire.Text) (err error) {
	if l.id.initiator, err = nameIn(offers, "InitiatorName"); err != nil {
		return err
	}
	l.identity.Initiator = l.id.initiator
	switch kind, _ := offers.Get("SessionType"); kind {
	case "Discovery":
	case "Normal", "":
		if l.id.target, err = nameIn(offers, "TargetName"); err != nil {
			return err
		}
		if l.volume, err = l.server.volumeOf(l.id.target); err != nil {
			return err
		}
	default:
		return refuse(iscsiwire.SessionUnsupported, "its SessionType is neither Normal nor Discovery")
	}
	if tsih := l.request.TSIH(); tsih != 0 {
		return l.server.refuseJoining(l.client, tsih)
	}
	l.security.accounts, l.security.needed = l.server.gate.Accounts(l.identity, l.volume)
	return nil
}

func nameIn(offers iscsiwire.Text, key string) (string, error) {
	value, ok := offers.Get(key)
	if !ok {
		return "", refuse(iscsiwire.MissingParameter, "its first request has no %s", key)
	}
	name, ok := iscsiwire.ParseName(value)
	if !ok {
		return "", refuse(iscsiwire.InitiatorError, "its %s is not an iSCSI name", key)
	}
	return name, nil
}

// admit asks the gate, once the initiator has proved all that it will.
func (l *login) admit() error {
	if l.security.needed && l.security.step != proven {
		return l.demandCHAP()
	}
	if l.admitted = true; l.volume == "" {
		return nil
	}
	return l.attach(l.volume)
}

// demandCHAP ends a login that offers no CHAP. The gate is asked all the same, so
// that it logs the command that would let the initiator in as it is.
func (l *login) demandCHAP() error {
	if l.volume == "" {
		l.server.gate.Names(l.identity)
	} else if err := l.attach(l.volume); errors.Is(err, errExplained) {
		return refusal{iscsiwire.AuthenticationFailed, errExplained}
	}
	return unauthentic("it must log in with CHAP")
}
