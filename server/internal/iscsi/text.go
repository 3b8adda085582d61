package iscsi

import "github.com/slabd/slabd/internal/iscsiwire"

// exchange is a text request and its response, either of which may span PDUs.
type exchange struct {
	open              bool
	task, transfer    uint32
	request, response []byte
}

func (c *conn) takeText(data []byte) {
	request, x := &c.head, &c.text
	tag, transfer := request.Get(iscsiwire.TaskTag), request.Get(iscsiwire.TransferTag)
	if transfer == iscsiwire.NoTag {
		*x = exchange{open: true, task: tag, transfer: x.transfer}
	}
	var reason iscsiwire.Result
	switch {
	case !x.open || tag != x.task || transfer != iscsiwire.NoTag && transfer != x.transfer:
		reason = iscsiwire.InvalidField
	case request.Has(iscsiwire.Final) && request.Has(iscsiwire.Continue), len(x.response) > 0 && len(data) > 0:
		reason = iscsiwire.ProtocolError
	case len(x.request)+len(data) > maxTextBytes:
		reason = iscsiwire.OutOfResources
	default:
		if x.request = append(x.request, data...); !request.Has(iscsiwire.Continue) && len(x.request) > 0 {
			x.response, reason = c.answerText(x.request)
			x.request = nil
		}
	}
	if reason != 0 {
		*x = exchange{transfer: x.transfer}
		c.refuse(reason)
		return
	}

	part := x.response[:min(len(x.response), c.out.sendBytes)]
	x.response, x.transfer = x.response[len(part):], (x.transfer+1)%iscsiwire.NoTag
	h := iscsiwire.NewHeader(iscsiwire.TextResponse, 0, tag)
	h.Set(iscsiwire.TransferTag, x.transfer)
	if len(x.response) > 0 {
		h.Add(iscsiwire.Continue)
	} else if request.Has(iscsiwire.Final) {
		h.Add(iscsiwire.Final)
		h.Set(iscsiwire.TransferTag, iscsiwire.NoTag)
		*x = exchange{transfer: x.transfer}
	}
	c.answer(&h, part)
}

func (c *conn) answerText(request []byte) ([]byte, iscsiwire.Result) {
	offers, err := iscsiwire.ParseText(request)
	if err != nil {
		return nil, iscsiwire.ProtocolError
	}
	var answers iscsiwire.Text
	var listed bool
	for _, offer := range offers {
		_, loginOnly := keys[offer.Key]
		switch {
		case offer.Key == "SendTargets":
			if listed {
				return nil, iscsiwire.ProtocolError
			}
			listed = true
			c.sendTargets(offer.Value, &answers)
		case offer.Key == segmentKey:
			c.out.mu.Lock()
			valid := declareSegment(&c.out.sendBytes, offer.Value)
			c.out.mu.Unlock()
			if !valid {
				answers.Add(offer.Key, iscsiwire.Rejected)
			}
		case offer.Key == "InitiatorAlias":
		case loginOnly:
			answers.Add(offer.Key, iscsiwire.Rejected)
		default:
			answers.Add(offer.Key, iscsiwire.NotUnderstood)
		}
	}
	return answers.Encode(), 0
}
