package scsi

import (
	"encoding/hex"
	"fmt"
	"strings"
)

type traits uint8

const (
	// always is for the commands that need no logical unit, and that leave unit
	// attentions pending.
	always traits = 1 << iota
	// hasAction says that the CDB has a service action.
	hasAction
	// writes is for the commands that write protection refuses.
	writes
	// divisible commands treat each sector by itself, so they can take fewer.
	divisible
	// exact commands refuse any more or less data than their CDB names.
	exact
	// plain is for READ and WRITE.
	plain
)

// operation is one command of the set.
type operation struct {
	name string
	// usage is the opcode, any service action, and the bits of the CDB that count.
	usage     []byte
	conflicts level
	traits    traits
	decode    func(*Command) error
	run       func(c *Command, data []byte) error
}

var (
	operations []operation
	byOpcode   [256][]*operation
)

// The table is made at run time because REPORT SUPPORTED OPERATION CODES, which
// is in it, refers to it.
func init() {
	type c = Command
	const (
		w, r, probe, never = barredFromWrites, barredFromReads, barredByReserve, neverBarred
		write              = writes | divisible
	)
	add := func(name, usage string, conflicts level, t traits, decode func(*c) error, run func(*c, []byte) error) {
		mask, err := hex.DecodeString(strings.ReplaceAll(usage, " ", "") + "00")
		if err != nil {
			panic(err)
		}
		operations = append(operations, operation{name, mask, conflicts, t, decode, run})
	}
	const span10, span12, span16 = "ffffffff 00 ffff", "ffffffff ffffffff 00", "ffffffffffffffff ffffffff 00"

	add("TEST UNIT READY", "00 00 000000", probe, 0, noData, succeed)
	add("REQUEST SENSE", "03 01 0000 ff", never, always, returns(4, 1), (*c).requestSense)
	add("READ(6)", "08 1fffff ff", r, plain, (*c).decodeRead, (*c).read)
	add("WRITE(6)", "0a 1fffff ff", w, write|plain, (*c).decodeWrite, (*c).write)
	add("INQUIRY", "12 01 ff ffff", never, always, returns(3, 2), (*c).inquiry)
	add("MODE SELECT(6)", "15 11 0000 ff", w, 0, takes(4, 1), (*c).modeSelect)
	add("RESERVE(6)", "16 00 000000", probe, 0, noData, (*c).reserve)
	add("RELEASE(6)", "17 00 000000", never, 0, noData, (*c).release)
	add("MODE SENSE(6)", "1a 08 ff ff ff", r, 0, returns(4, 1), (*c).modeSense)
	add("START STOP UNIT", "1b 01 00 0f f7", probe, 0, noData, (*c).startStop)
	add("READ CAPACITY(10)", "25 00 00000000 0000 00", never, 0, (*c).decodeCapacity10, (*c).capacity10)
	add("READ(10)", "28 f8"+span10, r, plain, (*c).decodeRead, (*c).read)
	add("WRITE(10)", "2a f8"+span10, w, write|plain, (*c).decodeWrite, (*c).write)
	add("WRITE AND VERIFY(10)", "2e f2"+span10, w, write, (*c).decodeWriteVerify, (*c).writeVerify)
	add("VERIFY(10)", "2f f6"+span10, r, divisible, (*c).decodeVerify, (*c).verify)
	add("PRE-FETCH(10)", "34 02"+span10, r, 0, (*c).decodeSpan, (*c).prefetch)
	add("SYNCHRONIZE CACHE(10)", "35 02"+span10, w, 0, (*c).decodeSpan, (*c).synchronize)
	add("READ DEFECT DATA(10)", "37 00 1f 00000000 ffff", r, 0, returns(7, 2), (*c).defects)
	add("WRITE SAME(10)", "41 f8"+span10, w, writes|exact, (*c).decodeWriteSame, (*c).writeSame)
	add("UNMAP", "42 01 00000000 00 ffff", w, writes, takes(7, 2), (*c).unmap)
	add("MODE SELECT(10)", "55 11 0000000000 ffff", w, 0, takes(7, 2), (*c).modeSelect)
	add("RESERVE(10)", "56 00 00000000000000", probe, 0, noData, (*c).reserve)
	add("RELEASE(10)", "57 00 00000000000000", never, 0, noData, (*c).release)
	add("MODE SENSE(10)", "5a 18 ff ff 000000 ffff", r, 0, returns(7, 2), (*c).modeSense)
	for action := range readFullStatus + 1 {
		add("PERSISTENT RESERVE IN", fmt.Sprintf("5e %02x 0000000000 ffff", action), probe, hasAction, returns(7, 2), (*c).reserveIn)
	}
	for action := range registerAndMove + 1 {
		add("PERSISTENT RESERVE OUT", fmt.Sprintf("5f %02x ff 0000 ffffffff", action), probe, hasAction, takes(5, 4), (*c).reserveOut)
	}
	add("EXTENDED COPY(LID1)", "83 00 0000000000000000 ffffffff 00", w, hasAction, takes(10, 4), (*c).extendedCopy)
	add("RECEIVE COPY STATUS(LID1)", "84 00 ff 00000000000000 ffffffff 00", w, hasAction, returns(10, 4), (*c).copyStatus)
	add("RECEIVE COPY OPERATING PARAMETERS", "84 03 0000000000000000 ffffffff 00", r, hasAction, returns(10, 4), (*c).copyParameters)
	add("RECEIVE COPY FAILURE DETAILS(LID1)", "84 04 ff 00000000000000 ffffffff 00", w, hasAction, returns(10, 4), (*c).copyFailure)
	add("READ(16)", "88 f8"+span16, r, plain, (*c).decodeRead, (*c).read)
	add("COMPARE AND WRITE", "89 f8 ffffffffffffffff 000000 ff 00", w, writes|exact, (*c).decodeCompareAndWrite, (*c).compareAndWrite)
	add("WRITE(16)", "8a f8"+span16, w, write|plain, (*c).decodeWrite, (*c).write)
	add("ORWRITE(16)", "8b f8"+span16, w, write, (*c).decodeWrite, (*c).orWrite)
	add("WRITE AND VERIFY(16)", "8e f2"+span16, w, write, (*c).decodeWriteVerify, (*c).writeVerify)
	add("VERIFY(16)", "8f f6"+span16, r, divisible, (*c).decodeVerify, (*c).verify)
	add("PRE-FETCH(16)", "90 02"+span16, r, 0, (*c).decodeSpan, (*c).prefetch)
	add("SYNCHRONIZE CACHE(16)", "91 02"+span16, w, 0, (*c).decodeSpan, (*c).synchronize)
	add("WRITE SAME(16)", "93 f9"+span16, w, writes|exact, (*c).decodeWriteSame, (*c).writeSame)
	add("WRITE ATOMIC(16)", "9c f8 ffffffffffffffff 0000 ffff 00", w, writes, (*c).decodeWriteAtomic, (*c).writeAtomic)
	add("READ CAPACITY(16)", "9e 10 0000000000000000 ffffffff 00", never, hasAction, returns(10, 4), (*c).capacity16)
	add("GET LBA STATUS", "9e 12"+span16, r, hasAction, returns(10, 4), (*c).lbaStatus)
	add("REPORT LUNS", "a0 00 ff 000000 ffffffff 00", never, always, returns(6, 4), (*c).reportLUNs)
	add("REPORT SUPPORTED OPERATION CODES", "a3 0c 87 ff ffff ffffffff 00", probe, hasAction, returns(6, 4), (*c).reportOperations)
	add("READ(12)", "a8 f8"+span12, r, plain, (*c).decodeRead, (*c).read)
	add("WRITE(12)", "aa f8"+span12, w, write|plain, (*c).decodeWrite, (*c).write)
	add("WRITE AND VERIFY(12)", "ae f2"+span12, w, write, (*c).decodeWriteVerify, (*c).writeVerify)
	add("VERIFY(12)", "af f6"+span12, r, divisible, (*c).decodeVerify, (*c).verify)
	add("READ DEFECT DATA(12)", "b7 1f"+span12, r, 0, returns(6, 4), (*c).defects)

	for i := range operations {
		op := &operations[i]
		byOpcode[op.usage[0]] = append(byOpcode[op.usage[0]], op)
	}
}

func (op *operation) action() uint16 {
	if op.traits&hasAction == 0 {
		return 0
	}
	return uint16(op.usage[1])
}

// lookUp returns an operation, or else why there is none.
func lookUp(opcode byte, action uint16) (*operation, outcome) {
	for _, op := range byOpcode[opcode] {
		if op.traits&hasAction == 0 || op.action() == action {
			return op, outcome{}
		}
	}
	if len(byOpcode[opcode]) > 0 {
		return nil, badCDB(1)
	}
	return nil, check(invalidOpcode)
}

func noData(*Command) error          { return nil }
func succeed(*Command, []byte) error { return nil }

// number reads a field of the CDB.
func (c *Command) number(at, width int) (n uint64) {
	for _, b := range c.cdb[at : at+width] {
		n = n<<8 | uint64(b)
	}
	return n
}

// returns decodes a command by its allocation length.
func returns(at, width int) func(*Command) error {
	return func(c *Command) error {
		c.In = int(min(c.number(at, width), maxListBytes))
		return nil
	}
}

// takes decodes a command by its parameter list length.
func takes(at, width int) func(*Command) error {
	return func(c *Command) error {
		if c.Out = int(c.number(at, width)); c.Out > maxListBytes {
			return check(listLengthError)
		}
		return nil
	}
}
