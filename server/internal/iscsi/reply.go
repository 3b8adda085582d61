package iscsi

import (
	"github.com/slabd/slabd/internal/iscsiwire"
	"github.com/slabd/slabd/server/internal/scsi"
)

// sendData sends a piece of what a command returns, as whole sequences. The last
// carries the status. It reports whether to go on.
func (t *task) sendData(data []byte, offset int, last bool) bool {
	if !t.seize(last) {
		return false
	}
	c, o := t.conn, &t.conn.out
	defer o.mu.Unlock()
	for done := 0; done < len(data); {
		n := min(len(data)-done, o.sendBytes, c.burstBytes-done%c.burstBytes)
		h := iscsiwire.NewHeader(iscsiwire.DataIn, 0, t.tag())
		h.Set(iscsiwire.TransferTag, iscsiwire.NoTag)
		h.Set(iscsiwire.DataSN, t.dataSN)
		h.Set(iscsiwire.BufferOffset, uint32(offset+done))
		t.dataSN++
		if done += n; done == len(data) || done%c.burstBytes == 0 {
			h.Add(iscsiwire.Final)
		}
		if done == len(data) && last {
			h.Add(iscsiwire.HasStatus)
			setResidual(&h, &t.request, &t.command, offset+done)
		}
		o.put(&h, data[done-n:done])
	}
	return o.err == nil
}

// putResponse adds a command's status, after so much Data-In. It needs mu.
func (o *outbox) putResponse(request *iscsiwire.Header, command *scsi.Command, sent int, dataSN uint32) {
	h := iscsiwire.NewHeader(iscsiwire.Response, iscsiwire.Final, request.Get(iscsiwire.TaskTag))
	h.SetStatus(uint8(command.Status()))
	h.Set(iscsiwire.DataSN, dataSN)
	setResidual(&h, request, command, sent)
	var sense []byte
	if command.Status() == scsi.CheckCondition {
		sense = command.AppendSense(make([]byte, 2))
		sense[1] = byte(len(sense) - 2)
	}
	o.put(&h, sense)
}

// setResidual compares what the CDB moves with what the initiator expected.
func setResidual(h, request *iscsiwire.Header, command *scsi.Command, sent int) {
	moved, room := command.Asked, int(request.Get(iscsiwire.ExpectedLength))
	switch {
	case command.Status() != scsi.Good:
		moved = sent
	case command.In > 0:
		room = expected(request, iscsiwire.Reads)
	case moved > 0:
		room = expected(request, iscsiwire.Writes)
	}
	if moved > room {
		h.Add(iscsiwire.Overflow)
		h.Set(iscsiwire.Residual, uint32(moved-room))
	} else if moved < room {
		h.Add(iscsiwire.Underflow)
		h.Set(iscsiwire.Residual, uint32(room-moved))
	}
}
