package iscsiclient

import (
	"fmt"
	"strconv"

	"github.com/slabd/slabd/foreignlun/internal/pipeline"
	"github.com/slabd/slabd/foreignlun/internal/source"
	"github.com/slabd/slabd/internal/iscsiwire"
)

const (
	// receiveBytes is the most data that the target may send in one PDU.
	receiveBytes    = 256 << 10
	firstBurstBytes = 256 << 10
)

// terms is what a login has agreed.
type terms struct {
	framing                                iscsiwire.Framing
	sendBytes, burstBytes, firstBurstBytes int
	immediateData                          bool
}

var defaultTerms = terms{sendBytes: iscsiwire.DefaultSegmentBytes, burstBytes: 256 << 10, firstBurstBytes: 64 << 10, immediateData: true}

// offer asks for the simplest session that is fast: data goes with its command
// or when the target asks for it, and always in order.
func offer() (text iscsiwire.Text) {
	text.Add("HeaderDigest", "CRC32C,None")
	text.Add("DataDigest", "CRC32C,None")
	text.Add("MaxRecvDataSegmentLength", strconv.Itoa(receiveBytes))
	text.Add("MaxBurstLength", strconv.Itoa(source.MaxTransferBytes))
	text.Add("FirstBurstLength", strconv.Itoa(firstBurstBytes))
	text.Add("ImmediateData", "Yes")
	text.Add("InitialR2T", "Yes")
	text.Add("MaxOutstandingR2T", "1")
	text.Add("DataPDUInOrder", "Yes")
	text.Add("DataSequenceInOrder", "Yes")
	text.Add("MaxConnections", "1")
	text.Add("ErrorRecoveryLevel", "0")
	text.Add("DefaultTime2Wait", "0")
	text.Add("DefaultTime2Retain", "0")
	return text
}

// adopt takes in the target's keys, and answers those that are its own proposals.
func (t *terms) adopt(answer iscsiwire.Text) (reply iscsiwire.Text, err error) {
	lengths := map[string]*int{"MaxRecvDataSegmentLength": &t.sendBytes, "MaxBurstLength": &t.burstBytes, "FirstBurstLength": &t.firstBurstBytes}
	for _, pair := range answer {
		if pair.Value == iscsiwire.NotUnderstood || pair.Value == iscsiwire.Irrelevant || pair.Value == iscsiwire.Rejected {
			continue
		}
		if length := lengths[pair.Key]; length != nil {
			n, ok := iscsiwire.ParseNumber(pair.Value)
			if !ok || n < 512 {
				return nil, pipeline.Violation(fmt.Sprintf("%s=%.20q", pair.Key, pair.Value))
			}
			*length = min(n, source.MaxTransferBytes)
			continue
		}
		switch pair.Key {
		case "HeaderDigest":
			t.framing.HeaderDigest = pair.Value == "CRC32C"
		case "DataDigest":
			t.framing.DataDigest = pair.Value == "CRC32C"
		case "ImmediateData":
			t.immediateData = pair.Value == "Yes"
		case "AuthMethod", "TargetAlias", "TargetAddress", "TargetPortalGroupTag":
		default:
			if _, ours := offer().Get(pair.Key); !ours {
				reply.Add(pair.Key, iscsiwire.NotUnderstood)
			}
		}
	}
	return reply, nil
}

// immediateBytes is how much data may go with a command.
func (t *terms) immediateBytes() int {
	if !t.immediateData {
		return 0
	}
	return min(t.sendBytes, t.burstBytes, t.firstBurstBytes, firstBurstBytes)
}
