package iscsi

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/slabd/slabd/internal/iscsiwire"
)

// terms is what a login has agreed.
type terms struct {
	framing iscsiwire.Framing
	// sendBytes is the most data that the initiator takes in one PDU.
	sendBytes                   int
	burstBytes, firstBurstBytes int
	immediateData, initialR2T   bool
	// The first numbers of the full feature phase.
	cmdSN, statSN uint32
}

var defaultTerms = terms{
	sendBytes: iscsiwire.DefaultSegmentBytes, burstBytes: 256 << 10, firstBurstBytes: 64 << 10,
	immediateData: true, initialR2T: true,
}

const (
	segmentKey            = "MaxRecvDataSegmentLength"
	leastBytes, mostBytes = 512, 1<<24 - 1
)

// key is how an operational key is negotiated.
type key struct {
	// normal says that it means nothing in a discovery session.
	normal bool
	answer func(t *terms, offer string) string
}

var keys = map[string]key{
	"HeaderDigest": {false, func(t *terms, offer string) string { return digest(&t.framing.HeaderDigest, offer) }},
	"DataDigest":   {false, func(t *terms, offer string) string { return digest(&t.framing.DataDigest, offer) }},

	"InitialR2T":    {true, func(t *terms, offer string) string { return follow(&t.initialR2T, offer) }},
	"ImmediateData": {true, func(t *terms, offer string) string { return follow(&t.immediateData, offer) }},
	"MaxBurstLength": {true, func(t *terms, offer string) string {
		return lower(&t.burstBytes, offer, leastBytes, mostBytes, pieceBytes)
	}},
	"FirstBurstLength": {true, func(t *terms, offer string) string {
		return lower(&t.firstBurstBytes, offer, leastBytes, mostBytes, min(firstBurstBytes, t.burstBytes))
	}},

	"MaxConnections":      {true, atMost(1, math.MaxUint16, 1)},
	"MaxOutstandingR2T":   {true, atMost(1, math.MaxUint16, 1)},
	"DefaultTime2Wait":    {false, atMost(0, 3600, 3600)}, // the higher counts, and we need none
	"DefaultTime2Retain":  {false, atMost(0, 3600, 0)},
	"ErrorRecoveryLevel":  {false, atMost(0, 2, 0)},
	"iSCSIProtocolLevel":  {true, atMost(0, 31, 1)},
	"DataPDUInOrder":      {true, insist("Yes")},
	"DataSequenceInOrder": {true, insist("Yes")},
	"RDMAExtensions":      {false, insist("No")},
	"TaskReporting":       {true, func(_ *terms, offer string) string { return choose(offer, "RFC3720") }},

	// Markers are obsolete.
	"IFMarker":  {false, insist("No")},
	"OFMarker":  {false, insist("No")},
	"IFMarkInt": {false, rejectKey},
	"OFMarkInt": {false, rejectKey},
	// These are not the initiator's to send in a login.
	"SendTargets":          {false, rejectKey},
	"TargetAlias":          {false, rejectKey},
	"TargetAddress":        {false, rejectKey},
	"TargetPortalGroupTag": {false, rejectKey},
}

// choose returns the first of a list that is among ours.
func choose(list string, ours ...string) string {
	for value := range strings.SplitSeq(list, ",") {
		if slices.Contains(ours, value) {
			return value
		}
	}
	return iscsiwire.Rejected
}

func digest(on *bool, offer string) string {
	answer := choose(offer, "CRC32C", "None")
	*on = answer == "CRC32C"
	return answer
}

// follow lets the initiator have its way with a truth value.
func follow(value *bool, offer string) string {
	if offer != "Yes" && offer != "No" {
		return iscsiwire.Rejected
	}
	*value = offer == "Yes"
	return offer
}

func insist(ours string) func(*terms, string) string {
	return func(_ *terms, offer string) string {
		if follow(new(bool), offer) == iscsiwire.Rejected {
			return iscsiwire.Rejected
		}
		return ours
	}
}

// lower agrees on the lower of two numbers, if the offer is within the key's range.
func lower(value *int, offer string, least, most, ours int) string {
	n, ok := iscsiwire.ParseNumber(offer)
	if !ok || n < least || n > most {
		return iscsiwire.Rejected
	}
	*value = min(n, ours)
	return strconv.Itoa(*value)
}

func atMost(least, most, ours int) func(*terms, string) string {
	return func(_ *terms, offer string) string { return lower(new(int), offer, least, most, ours) }
}

func rejectKey(*terms, string) string { return iscsiwire.Rejected }

// declareSegment takes the initiator's MaxRecvDataSegmentLength, if it is valid.
func declareSegment(sendBytes *int, value string) bool {
	return lower(sendBytes, value, leastBytes, mostBytes, mostBytes) != iscsiwire.Rejected
}
