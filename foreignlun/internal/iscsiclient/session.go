package iscsiclient

import (
	"bufio"
	"cmp"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/slabd/slabd/foreignlun/internal/pipeline"
	"github.com/slabd/slabd/internal/iscsiwire"
)

// session carries SCSI commands to one logical unit, over one connection.
type session struct {
	*pipeline.Pipe[task]
	terms
	lun uint64

	// orderMu is held from waiting for room in the window until the command is sent.
	orderMu                    sync.Mutex
	cmdSN, maxCmdSN, expStatSN atomic.Uint32
	widened                    chan struct{}
	pings                      chan iscsiwire.Header
	// alerted says that the target has announced some change.
	alerted atomic.Bool
	scratch []byte // the receiver's
}

// command is a SCSI command, with room for its data or the data itself.
type command struct {
	cdb     [16]byte
	in, out []byte
	traits  pipeline.Traits
}

// task is a command under way.
type task struct {
	in       []byte
	received int
	// wanted passes the target's R2Ts to the sender of a write.
	wanted chan iscsiwire.Header
}

func newSession(l *login) *session {
	s := &session{
		Pipe: pipeline.New[task](l.socket, l.socket), terms: l.terms, lun: uint64(l.address.LUN) << 48,
		widened: make(chan struct{}, 1), pings: make(chan iscsiwire.Header, 4),
	}
	if l.address.LUN > 255 {
		s.lun |= 1 << 62 // flat addressing
	}
	s.cmdSN.Store(firstCmdSN)
	s.maxCmdSN.Store(l.last.Get(iscsiwire.MaxCmdSN))
	s.expStatSN.Store(l.last.Get(iscsiwire.StatSN) + 1)
	s.Start(s.receive)
	go s.answerPings()
	return s
}

// execute returns how much data came. A status other than good is a failure.
func (s *session) execute(c *command) (int, error) {
	t := task{in: c.in}
	flags := iscsiwire.Final | iscsiwire.Simple
	if len(c.out) > 0 {
		t.wanted, flags = make(chan iscsiwire.Header, 1), flags|iscsiwire.Writes
	} else if len(c.in) > 0 {
		flags |= iscsiwire.Reads
	}
	call, err := s.Begin(t, c.traits)
	if err != nil {
		return 0, err
	}
	defer s.Release(call)
	h := iscsiwire.NewHeader(iscsiwire.Command, flags, call.Tag)
	h.Set(iscsiwire.ExpectedLength, uint32(len(c.in)+len(c.out)))
	*h.CDB() = c.cdb
	sent := min(len(c.out), s.immediateBytes())
	err = s.sendInOrder(&h, c.out[:sent])
	for {
		select {
		case r2t := <-t.wanted:
			if err == nil {
				sent, err = s.sendBurst(&r2t, c.out, sent)
			}
		case outcome := <-call.Done:
			if err = cmp.Or(outcome, err); err == nil && sent < len(c.out) {
				err = fmt.Errorf("the target calls a write done after %d of its %d bytes", sent, len(c.out))
			}
			return call.State.received, err
		}
	}
}

func (s *session) sendInOrder(h *iscsiwire.Header, data []byte) error {
	s.orderMu.Lock()
	defer s.orderMu.Unlock()
	for iscsiwire.Before(s.maxCmdSN.Load(), s.cmdSN.Load()) {
		select {
		case <-s.widened:
		case <-s.Ended():
			return s.Err()
		}
	}
	return s.send(h, data)
}

// sendBurst answers an R2T, and returns how much of the data has then been sent.
func (s *session) sendBurst(r2t *iscsiwire.Header, data []byte, sent int) (int, error) {
	start, length := int(r2t.Get(iscsiwire.BufferOffset)), int(r2t.Get(iscsiwire.DesiredLength))
	end := start + length
	if start != sent || length == 0 || end > len(data) {
		s.End(pipeline.Violation("a request for data out of order"))
		return sent, s.Err()
	}
	for number := uint32(0); start < end; number++ {
		n := min(end-start, s.sendBytes)
		h := iscsiwire.NewHeader(iscsiwire.DataOut, 0, r2t.Get(iscsiwire.TaskTag))
		if start+n == end {
			h.Add(iscsiwire.Final)
		}
		h.Set(iscsiwire.TransferTag, r2t.Get(iscsiwire.TransferTag))
		h.Set(iscsiwire.DataSN, number)
		h.Set(iscsiwire.BufferOffset, uint32(start))
		if err := s.send(&h, data[start:start+n]); err != nil {
			return sent, err
		}
		start += n
	}
	return end, nil
}

// send numbers a PDU as it goes out, so that the numbers on the wire never fall.
func (s *session) send(h *iscsiwire.Header, data []byte) error {
	return s.Send(func(w *bufio.Writer) error {
		switch h.Opcode() {
		case iscsiwire.Command:
			h.SetLUN(s.lun)
			h.Set(iscsiwire.CmdSN, s.cmdSN.Add(1)-1)
		case iscsiwire.DataOut:
			h.SetLUN(s.lun)
		default:
			h.Set(iscsiwire.CmdSN, s.cmdSN.Load())
		}
		h.Set(iscsiwire.ExpStatSN, s.expStatSN.Load())
		// A Writer keeps its first error, so the last call tells of all three.
		_, _ = w.Write(s.framing.AppendHead(w.AvailableBuffer(), h, len(data)))
		_, _ = w.Write(data)
		_, err := w.Write(s.framing.AppendTail(w.AvailableBuffer(), data))
		return err
	})
}

func (s *session) answerPings() {
	for {
		select {
		case <-s.Ended():
			return
		case ping := <-s.pings:
			h := iscsiwire.NewHeader(iscsiwire.NOPOut|iscsiwire.Immediate, iscsiwire.Final, iscsiwire.NoTag)
			h.SetLUN(ping.LUN())
			h.Set(iscsiwire.TransferTag, ping.Get(iscsiwire.TransferTag))
			if s.send(&h, nil) != nil {
				return
			}
		}
	}
}

func (s *session) Close() error {
	h := iscsiwire.NewHeader(iscsiwire.LogoutRequest|iscsiwire.Immediate, iscsiwire.Final, 1<<31)
	h.Set(iscsiwire.CmdSN, s.cmdSN.Load())
	h.Set(iscsiwire.ExpStatSN, s.expStatSN.Load())
	s.Hangup(s.framing.Append(nil, &h, nil))
	return nil
}
