package iscsiclient

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/slabd/slabd/foreignlun/internal/pipeline"
	"github.com/slabd/slabd/foreignlun/internal/source"
	"github.com/slabd/slabd/internal/iscsiwire"
)

// receive takes in one PDU.
func (s *session) receive() error {
	var h iscsiwire.Header
	if err := s.receiveHead(&h); err != nil {
		return err
	}
	s.followWindow(&h)
	if h.Opcode() == iscsiwire.DataIn {
		return s.receiveData(&h)
	}
	s.scratch = slices.Grow(s.scratch[:0], h.DataBytes())[:h.DataBytes()]
	if err := s.receiveBody(&h, s.scratch); err != nil {
		return err
	}
	switch h.Opcode() {
	case iscsiwire.Response:
		call, err := s.Find(uint64(h.Get(iscsiwire.TaskTag)))
		if err == nil {
			s.finish(call, &h, s.scratch)
		}
		return err
	case iscsiwire.R2T:
		return s.passOn(&h)
	case iscsiwire.NOPIn:
		if h.Get(iscsiwire.TransferTag) != iscsiwire.NoTag {
			select {
			case s.pings <- h:
			default: // It has answers enough coming.
			}
		}
		return nil
	case iscsiwire.Async:
		s.expStatSN.Store(h.Get(iscsiwire.StatSN) + 1)
		if event := h.Event(); event >= iscsiwire.LogoutWanted && event <= iscsiwire.NegotiationWanted {
			return errors.New("the target asked for a new login")
		}
		s.alerted.Store(true)
		return nil
	case iscsiwire.LogoutResponse:
		return source.ErrClosed
	case iscsiwire.Reject:
		return fmt.Errorf("the target rejected a PDU, for reason %d", h.Result())
	}
	return pipeline.Violation(fmt.Sprintf("a PDU with opcode %02xh", uint8(h.Opcode())))
}

func (s *session) receiveHead(h *iscsiwire.Header) error {
	b, err := s.In.Peek(iscsiwire.HeaderBytes)
	if err != nil {
		return err
	}
	copy(h[:], b)
	switch b, err = s.In.Peek(s.framing.HeadBytes(h)); {
	case err != nil:
		return err
	case !s.framing.HeadIntact(b):
		return iscsiwire.ErrHeaderDigest
	case h.DataBytes() > receiveBytes:
		return iscsiwire.ErrTooLong
	}
	_, err = s.In.Discard(len(b))
	return err
}

// receiveBody fills data, which is as long as the header says.
func (s *session) receiveBody(h *iscsiwire.Header, data []byte) error {
	if _, err := io.ReadFull(s.In, data); err != nil {
		return err
	}
	tail, err := s.In.Peek(s.framing.BodyBytes(h) - len(data))
	if err != nil {
		return err
	}
	if s.framing.DataDigest && !bytes.Equal(tail, s.framing.AppendTail(make([]byte, 0, 8), data)) &&
		!s.framing.BodyIntact(slices.Concat(data, tail)) { // The padding need not be zero.
		return iscsiwire.ErrDataDigest
	}
	_, err = s.In.Discard(len(tail))
	return err
}

func (s *session) followWindow(h *iscsiwire.Header) {
	most := h.Get(iscsiwire.MaxCmdSN)
	if !iscsiwire.Before(most, h.Get(iscsiwire.ExpCmdSN)-1) && iscsiwire.Before(s.maxCmdSN.Load(), most) {
		s.maxCmdSN.Store(most)
		select {
		case s.widened <- struct{}{}:
		default:
		}
	}
}

func (s *session) receiveData(h *iscsiwire.Header) error {
	call, err := s.Find(uint64(h.Get(iscsiwire.TaskTag)))
	if err != nil {
		return err
	}
	t, n := &call.State, h.DataBytes()
	if n > 0 && int(h.Get(iscsiwire.BufferOffset)) != t.received || n > len(t.in)-t.received {
		return pipeline.Violation("data that was not asked for, or out of order")
	}
	if err := s.receiveBody(h, t.in[t.received:][:n]); err != nil {
		return err
	}
	if t.received += n; h.Has(iscsiwire.HasStatus) {
		s.finish(call, h, nil)
	}
	return nil
}

func (s *session) passOn(r2t *iscsiwire.Header) error {
	call, err := s.Find(uint64(r2t.Get(iscsiwire.TaskTag)))
	if err != nil {
		return err
	}
	select {
	case call.State.wanted <- *r2t:
		return nil
	default:
		return pipeline.Violation("more requests for data than were agreed")
	}
}

func (s *session) finish(call *pipeline.Call[task], h *iscsiwire.Header, sense []byte) {
	s.expStatSN.Store(h.Get(iscsiwire.StatSN) + 1)
	t := &call.State
	var outcome error
	f := failureOf(h.Status(), sense)
	switch residual := int(h.Get(iscsiwire.Residual)); {
	case h.Opcode() == iscsiwire.Response && h.Result() != iscsiwire.Complete:
		outcome = fmt.Errorf("the target failed to carry out a command (response %02xh)", uint8(h.Result()))
	case f.status != good && (f.key != recoveredError || f.deferred):
		outcome = f
	case t.wanted != nil && h.Has(iscsiwire.Underflow|iscsiwire.Overflow) && residual > 0:
		outcome = errors.New("the target took only a part of a write")
	case h.Has(iscsiwire.Underflow):
		t.received = max(min(t.received, len(t.in)-residual), 0)
	}
	s.Finish(call, outcome)
}
