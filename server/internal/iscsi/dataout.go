package iscsi

import (
	"github.com/slabd/slabd/internal/iscsiwire"
	"github.com/slabd/slabd/server/internal/scsi"
)

// inflow is a sequence of Data-Out PDUs. Offsets are in all of the command's data.
type inflow struct {
	open bool
	tag  uint32
	// sink is the place of the data from base on. What lies beyond it is not wanted.
	sink            []byte
	base, next, end int
	dataSN          uint32
	// fault fails the command, but only once the sequence has ended.
	fault scsi.Code
}

// takeData passes the Data-Out in hand to its task. Data for a command that has
// been aborted or refused may still be on its way, and is dropped.
func (c *conn) takeData(data []byte, intact bool) {
	h := &c.head
	c.mu.Lock()
	defer c.mu.Unlock()
	t := c.find(h.Get(iscsiwire.TaskTag))
	if t == nil {
		return
	}
	f := &t.inflow
	switch final := h.Has(iscsiwire.Final); {
	case f.fault != 0:
	case !f.open, h.Get(iscsiwire.TransferTag) != f.tag:
		f.fault = scsi.UnexpectedData
	case !intact, h.Get(iscsiwire.DataSN) != f.dataSN: // a gap stands for a PDU lost to its digest
		f.fault = scsi.BadDigest
	case int(h.Get(iscsiwire.BufferOffset)) != f.next:
		f.fault = scsi.DataOutOfOrder
	case f.next+len(data) > f.end, final && f.next+len(data) < f.end && f.tag != iscsiwire.NoTag:
		f.fault = scsi.WrongAmount
	case len(data) > 0:
		copy(f.sink[min(f.next-f.base, len(f.sink)):], data)
		f.next += len(data)
		c.inflow.Add(1)
	}
	f.dataSN++
	if h.Has(iscsiwire.Final) {
		f.open = false
		t.wake.Signal()
	}
}

// awaitData waits for the end of the sequence, and reports whether to go on. It
// needs conn.mu.
func (t *task) awaitData() bool {
	for t.inflow.open && !t.stopped() {
		t.wake.Wait()
	}
	if t.inflow.fault != 0 {
		t.command.Fail(t.inflow.fault)
	}
	return !t.aborted && !t.inflow.open
}

// receive asks for what a piece of the data lacks, a burst at a time, until it
// is whole or the command has failed. It reports whether to go on.
func (t *task) receive(piece []byte, at int) bool {
	c := t.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	for next := t.inflow.next; next < at+len(piece) && t.command.Status() == scsi.Good; next = t.inflow.next {
		length := min(at+len(piece)-next, c.burstBytes)
		c.lastTransfer = (c.lastTransfer + 1) % iscsiwire.NoTag
		t.inflow = inflow{open: true, tag: c.lastTransfer, sink: piece, base: at, next: next, end: next + length, fault: t.inflow.fault}
		h := iscsiwire.NewHeader(iscsiwire.R2T, iscsiwire.Final, t.tag())
		h.SetLUN(t.request.LUN())
		h.Set(iscsiwire.TransferTag, c.lastTransfer)
		h.Set(iscsiwire.DataSN, t.dataSN)
		h.Set(iscsiwire.BufferOffset, uint32(next))
		h.Set(iscsiwire.DesiredLength, uint32(length))
		t.dataSN++

		c.mu.Unlock()
		if t.seize(false) {
			c.out.put(&h, nil)
			c.out.write(nil)
			c.out.mu.Unlock()
		}
		c.mu.Lock()
		if !t.awaitData() {
			return false
		}
	}
	return true
}
