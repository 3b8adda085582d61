package main

import (
	"bufio"
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net"
	"strings"
	"time"

	"github.com/slabd/slabd/internal/iscsiwire"
)

// writer is an initiator that only writes, and fills every buffer afresh. The
// clients of libiscsi and qemu repeat theirs, which a target could share or skip.
type writer struct {
	in  *bufio.Reader
	out *bufio.Writer
	lun uint64

	segmentBytes, immediateBytes int
	cmdSN, maxCmdSN, expStatSN   uint32
	// buffers holds the data of the command with each tag, and free the tags not in use.
	buffers [][]byte
	free    []uint32
}

// write sends writes for as long as more says, and returns how many ended in a second.
func (t *target) write(ctx context.Context, c config, l load, more func(sent int) bool) (rate float64, err error) {
	socket, err := net.Dial("tcp", t.portal)
	if err != nil {
		return 0, err
	}
	defer func() { err = cmp.Or(err, socket.Close()) }()
	defer context.AfterFunc(ctx, func() { _ = socket.SetDeadline(time.Now()) })() // the next call reports it
	w := &writer{in: bufio.NewReader(socket), out: bufio.NewWriterSize(socket, 256<<10), lun: uint64(t.lun) << 48}
	for tag := range uint32(l.depth) {
		w.buffers, w.free = append(w.buffers, make([]byte, l.bytes)), append(w.free, tag)
	}
	if err := w.logIn(); err != nil {
		return 0, err
	}

	random, places := rand.NewPCG(rand.Uint64(), rand.Uint64()), c.sizeMiB*mib/l.bytes
	start, sent, flushed := time.Now(), 0, 0
	for goOn := true; goOn || len(w.free) < l.depth; {
		switch {
		case !goOn || len(w.free) == 0 || iscsiwire.Before(w.maxCmdSN, w.cmdSN):
			if err := w.receive(); err != nil {
				return 0, err
			}
		case l.flushEvery > 0 && sent-flushed == l.flushEvery:
			w.command([16]byte{0x35}, nil)
			flushed = sent
		default:
			place, data := sent%places, w.buffers[w.free[len(w.free)-1]]
			if l.random {
				place = rand.IntN(places)
			}
			for i := 0; i < len(data); i += 8 {
				binary.LittleEndian.PutUint64(data[i:], random.Uint64())
			}
			cdb := [16]byte{0x8a}
			binary.BigEndian.PutUint64(cdb[2:], uint64(place*l.bytes/sectorBytes))
			binary.BigEndian.PutUint32(cdb[10:], uint32(l.bytes/sectorBytes))
			w.command(cdb, data)
			sent++
			goOn = more(sent)
		}
	}
	return float64(sent) / time.Since(start).Seconds(), nil
}

func (w *writer) logIn() error {
	h := iscsiwire.NewHeader(iscsiwire.LoginRequest|iscsiwire.Immediate, iscsiwire.Transit|iscsiwire.StageFlags(iscsiwire.Operational, iscsiwire.FullFeature), 0)
	h.SetSession(iscsiwire.ISID{0x80, 5: 1}, 0)
	const keys = "InitiatorName=iqn.2026-12.local.slabd.bench TargetName=" + targetName +
		" SessionType=Normal HeaderDigest=None DataDigest=None InitialR2T=Yes MaxOutstandingR2T=1 MaxConnections=1 ErrorRecoveryLevel=0" +
		" ImmediateData=Yes FirstBurstLength=65536 MaxBurstLength=1048576 MaxRecvDataSegmentLength=8192 "
	// A target that declares keys of its own may want another round.
	var answers iscsiwire.Text
	for round, text := 0, strings.ReplaceAll(keys, " ", "\x00"); ; round, text = round+1, "" {
		w.send(&h, []byte(text))
		response, data, err := w.next()
		if err != nil {
			return err
		}
		more, err := iscsiwire.ParseText(data)
		if err != nil || response.LoginStatus() != iscsiwire.LoginSucceeded || round == 4 {
			return fmt.Errorf("the login got status %04xh and %q", response.LoginStatus(), data)
		}
		if answers = append(answers, more...); response.Has(iscsiwire.Transit) {
			break
		}
	}
	number := func(key string) int {
		value, _ := answers.Get(key)
		n, _ := iscsiwire.ParseNumber(value)
		return cmp.Or(n, iscsiwire.DefaultSegmentBytes)
	}
	w.segmentBytes = number("MaxRecvDataSegmentLength")
	w.immediateBytes = min(w.segmentBytes, number("FirstBurstLength"))

	// TEST UNIT READY takes the unit attention of a new session.
	w.command([16]byte{}, nil)
	h, _, err := w.next()
	w.free = append(w.free, h.Get(iscsiwire.TaskTag))
	return err
}

func (w *writer) command(cdb [16]byte, data []byte) {
	last := len(w.free) - 1
	h := iscsiwire.NewHeader(iscsiwire.Command, iscsiwire.Final|iscsiwire.Simple, w.free[last])
	if len(data) > 0 {
		h.Add(iscsiwire.Writes)
	}
	h.SetLUN(w.lun)
	h.Set(iscsiwire.ExpectedLength, uint32(len(data)))
	h.Set(iscsiwire.CmdSN, w.cmdSN)
	*h.CDB() = cdb
	w.free, w.cmdSN = w.free[:last], w.cmdSN+1
	w.send(&h, data[:min(len(data), w.immediateBytes)])
}

func (w *writer) send(h *iscsiwire.Header, data []byte) {
	h.Set(iscsiwire.ExpStatSN, w.expStatSN)
	// A bufio.Writer keeps its error for Flush.
	_, _ = w.out.Write(iscsiwire.Framing{}.AppendHead(w.out.AvailableBuffer(), h, len(data)))
	_, _ = w.out.Write(data)
	_, _ = w.out.Write(iscsiwire.Framing{}.AppendTail(w.out.AvailableBuffer(), data))
}

// next sends what has gathered if it has to wait.
func (w *writer) next() (h iscsiwire.Header, data []byte, err error) {
	if w.in.Buffered() == 0 {
		err = w.out.Flush()
	}
	if err == nil {
		h, data, err = iscsiwire.Framing{}.Read(w.in, iscsiwire.DefaultSegmentBytes)
	}
	if w.maxCmdSN = h.Get(iscsiwire.MaxCmdSN); h.Opcode() != iscsiwire.R2T {
		w.expStatSN = h.Get(iscsiwire.StatSN) + 1
	}
	return h, data, err
}

func (w *writer) receive() error {
	p, sense, err := w.next()
	tag := p.Get(iscsiwire.TaskTag)
	switch {
	case err != nil:
		return err
	case p.Opcode() == iscsiwire.Response && p.Status() == 0 && p.Flags() == iscsiwire.Final:
		w.free = append(w.free, tag)
		return nil
	case p.Opcode() != iscsiwire.R2T:
		return fmt.Errorf("the target answered %x with %x", p, sense)
	}
	offset := int(p.Get(iscsiwire.BufferOffset))
	for dataSN, end := uint32(0), offset+int(p.Get(iscsiwire.DesiredLength)); offset < end; dataSN++ {
		h, n := iscsiwire.NewHeader(iscsiwire.DataOut, 0, tag), min(end-offset, w.segmentBytes)
		if offset+n == end {
			h.Add(iscsiwire.Final)
		}
		h.SetLUN(w.lun)
		h.Set(iscsiwire.TransferTag, p.Get(iscsiwire.TransferTag))
		h.Set(iscsiwire.DataSN, dataSN)
		h.Set(iscsiwire.BufferOffset, uint32(offset))
		w.send(&h, w.buffers[tag][offset:offset+n])
		offset += n
	}
	return nil
}
