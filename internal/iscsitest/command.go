package iscsitest

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"github.com/slabd/slabd/internal/iscsiwire"
)

// The outcomes that are a status alone.
const (
	Good        = 0x00
	Conflict    = 0x18
	TaskSetFull = 0x28
	Aborted     = 0x40
)

// Command is a SCSI command, by default TEST UNIT READY, and then its result.
type Command struct {
	LUN       uint64
	CDB       []byte
	Attribute iscsiwire.Flags
	// Out is the data to send, and In how much is expected.
	Out []byte
	In  int

	Header iscsiwire.Header
	Data   []byte
	// Outcome is the status, or for CHECK CONDITION the sense key, code and qualifier.
	Outcome int
	// Residual is negative for an overflow.
	Residual int
	// R2Ts counts the requests for data.
	R2Ts int
}

// Hex formats numbers, and decodes the result as hexadecimal with any spaces.
func Hex(format string, numbers ...int) []byte {
	args := make([]any, len(numbers))
	for i, n := range numbers {
		args[i] = n
	}
	b, err := hex.DecodeString(strings.ReplaceAll(fmt.Sprintf(format, args...), " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

// Read is a READ(16) of 512-byte sectors.
func Read(lba, count int) *Command {
	return &Command{CDB: Hex("8800 %016x %08x", lba, count), In: 512 * count}
}

// Write is a WRITE(16) of 512-byte sectors.
func Write(lba int, data []byte) *Command {
	return &Command{CDB: Hex("8a00 %016x %08x", lba, len(data)/512), Out: data}
}

// ReserveOut is a PERSISTENT RESERVE OUT, with APTPL as the lowest of the flags.
func ReserveOut(action, kind, key, actionKey, flags int) *Command {
	return &Command{CDB: Hex("5f %02x %02x 0000 00000018", action, kind), Out: Hex("%016x %016x 00000000 %02x 000000", key, actionKey, flags)}
}

// Prepare gives a command its header, for a PDU that no unasked data follows.
func (c *Client) Prepare(command *Command) {
	flags := iscsiwire.Final | cmp.Or(command.Attribute, iscsiwire.Simple)
	if command.In > 0 {
		flags |= iscsiwire.Reads
	}
	if len(command.Out) > 0 {
		flags |= iscsiwire.Writes
	}
	h := c.Request(iscsiwire.Command, flags)
	h.SetLUN(command.LUN)
	h.Set(iscsiwire.ExpectedLength, uint32(command.In+len(command.Out)))
	copy(h.CDB()[:], command.CDB)
	command.Header, command.Data = h, nil
}

// Start sends a command, with as much data as may go unasked.
func (c *Client) Start(command *Command) *Command {
	c.t.Helper()
	c.Prepare(command)
	unasked, immediate := min(len(command.Out), c.number("FirstBurstLength", 64<<10)), 0
	if c.Answer("ImmediateData") != "No" {
		immediate = min(unasked, iscsiwire.DefaultSegmentBytes)
	}
	if c.Answer("InitialR2T") != "No" {
		unasked = immediate
	}
	if unasked > immediate {
		command.Header[1] &^= byte(iscsiwire.Final)
	}
	c.Send(command.Header, command.Out[:immediate])
	c.sendData(command, iscsiwire.NoTag, immediate, unasked)
	return command
}

// DataOut returns the header of a command's data.
func (command *Command) DataOut(flags iscsiwire.Flags, transferTag uint32, dataSN, offset int) iscsiwire.Header {
	h := iscsiwire.NewHeader(iscsiwire.DataOut, flags, command.Header.Get(iscsiwire.TaskTag))
	h.Set(iscsiwire.TransferTag, transferTag)
	h.Set(iscsiwire.DataSN, uint32(dataSN))
	h.Set(iscsiwire.BufferOffset, uint32(offset))
	return h
}

func (c *Client) sendData(command *Command, transferTag uint32, offset, end int) {
	c.t.Helper()
	for dataSN := 0; offset < end; dataSN++ {
		h, n := command.DataOut(0, transferTag, dataSN, offset), min(end-offset, c.number("MaxRecvDataSegmentLength", iscsiwire.DefaultSegmentBytes))
		if offset+n == end {
			h.Add(iscsiwire.Final)
		}
		c.Send(h, command.Out[offset:offset+n])
		offset += n
	}
}

// Finish serves commands until all have ended. No PDU may come for another.
func (c *Client) Finish(commands ...*Command) {
	c.t.Helper()
	for left := slices.Clone(commands); len(left) > 0; {
		p := c.Receive(iscsiwire.R2T, iscsiwire.DataIn, iscsiwire.Response)
		i := slices.IndexFunc(left, func(command *Command) bool { return command.Header.Get(iscsiwire.TaskTag) == p.Get(iscsiwire.TaskTag) })
		if i < 0 {
			c.t.Fatalf("a PDU came for another task: %x", p.Header)
		}
		if c.take(left[i], p) {
			left = slices.Delete(left, i, i+1)
		}
	}
}

func (c *Client) take(command *Command, p PDU) (ended bool) {
	c.t.Helper()
	offset := int(p.Get(iscsiwire.BufferOffset))
	switch p.Opcode() {
	case iscsiwire.R2T:
		length := int(p.Get(iscsiwire.DesiredLength))
		if length == 0 || length > c.number("MaxBurstLength", 256<<10) || int(p.Get(iscsiwire.DataSN)) != command.R2Ts {
			c.t.Fatalf("a wrong R2T: %x", p.Header)
		}
		command.R2Ts++
		c.sendData(command, p.Get(iscsiwire.TransferTag), offset, offset+length)
		return false
	case iscsiwire.DataIn:
		if command.Data = append(command.Data, p.Data...); len(command.Data) != offset+len(p.Data) || len(command.Data) > command.In {
			c.t.Fatalf("misplaced Data-In: %x", p.Header)
		}
		if !p.Has(iscsiwire.HasStatus) {
			return false
		}
	}
	command.Outcome, command.Residual = int(p.Status()), 0
	if sense := p.Data; p.Opcode() == iscsiwire.Response && len(sense) > 0 {
		command.Outcome = SenseCode(sense[2:][:sense[1]])
	}
	if p.Has(iscsiwire.Underflow) {
		command.Residual = int(p.Get(iscsiwire.Residual))
	} else if p.Has(iscsiwire.Overflow) {
		command.Residual = -int(p.Get(iscsiwire.Residual))
	}
	return true
}

// SenseCode returns the key, code and qualifier of sense data in either format.
func SenseCode(sense []byte) int {
	if sense[0] == 0x72 {
		return int(sense[1])<<16 | int(sense[2])<<8 | int(sense[3])
	}
	return int(sense[2])<<16 | int(sense[12])<<8 | int(sense[13])
}

// Await finishes a command, which has to have an outcome, and returns its data.
func (c *Client) Await(outcome int, command *Command) []byte {
	c.t.Helper()
	if c.Finish(command); command.Outcome != outcome {
		c.t.Fatalf("CDB %x ended with %06xh, want %06xh", command.CDB, command.Outcome, outcome)
	}
	return command.Data
}

// Expect is Start and Await.
func (c *Client) Expect(outcome int, command *Command) []byte {
	c.t.Helper()
	return c.Await(outcome, c.Start(command))
}
