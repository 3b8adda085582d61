package scsi

import (
	"encoding/binary"
	"fmt"
)

var be = binary.BigEndian

// Status is how a command ended.
type Status uint8

const (
	Good                Status = 0x00
	CheckCondition      Status = 0x02
	reservationConflict Status = 0x18
	taskSetFull         Status = 0x28
	taskAborted         Status = 0x40
)

// Code is a sense key, an additional sense code and its qualifier, a byte each.
type Code uint32

// The faults that a transport finds.
const (
	BadDigest      Code = 0x0b_47_05
	DataOutOfOrder Code = 0x0b_4b_00
	UnexpectedData Code = 0x0b_0c_0c
	WrongAmount    Code = 0x0b_0c_0d
	InvalidMessage Code = 0x05_49_00
)

const (
	writeError            Code = 0x03_0c_00
	readError             Code = 0x03_11_00
	invalidUnitField      Code = 0x05_0e_03
	listLengthError       Code = 0x05_1a_00
	invalidOpcode         Code = 0x05_20_00
	outOfRange            Code = 0x05_21_00
	invalidCDB            Code = 0x05_24_00
	noSuchUnit            Code = 0x05_25_00
	invalidList           Code = 0x05_26_00
	invalidRelease        Code = 0x05_26_04
	tooManyTargets        Code = 0x05_26_06
	unsupportedTarget     Code = 0x05_26_07
	tooManySegments       Code = 0x05_26_08
	unsupportedSegment    Code = 0x05_26_09
	inlineDataTooLong     Code = 0x05_26_0b
	noRoomToRegister      Code = 0x05_55_04
	copyInProgress        Code = 0x05_00_16
	writeProtected        Code = 0x07_27_00
	softwareProtected     Code = 0x07_27_02
	noSpace               Code = 0x07_27_07
	copyAborted           Code = 0x0a_00_00
	copyTargetUnreachable Code = 0x0a_0d_02
	copyTargetWrongType   Code = 0x0a_0d_03
	noSuchCopyTarget      Code = 0x0a_08_04
	miscompare            Code = 0x0e_1d_00
)

// outcome is a status and its sense. As an error, it ends a command.
type outcome struct {
	status Status
	code   Code
	// field is the byte at fault, in the CDB or the parameter list.
	field          uint16
	information    uint32
	hasInformation bool
}

func (o outcome) Error() string { return fmt.Sprintf("status %02xh, sense %06xh", o.status, o.code) }

var (
	errConflict error = outcome{status: reservationConflict}
	errAborted  error = outcome{status: taskAborted}
)

func check(code Code) outcome { return outcome{status: CheckCondition, code: code} }

func badCDB(field int) outcome {
	return outcome{status: CheckCondition, code: invalidCDB, field: uint16(field)}
}

func badList(field int) outcome {
	return outcome{status: CheckCondition, code: invalidList, field: uint16(field)}
}

func differsAt(offset int) outcome {
	return outcome{status: CheckCondition, code: miscompare, information: uint32(offset), hasInformation: true}
}

func (o outcome) appendSense(b []byte, descriptors bool) []byte {
	key, asc, ascq := byte(o.code>>16), byte(o.code>>8), byte(o.code)
	var pointer [3]byte
	switch o.code {
	case invalidCDB:
		pointer = [3]byte{0xc0, 0, byte(o.field)}
	case invalidList:
		pointer = [3]byte{0x80, byte(o.field >> 8), byte(o.field)}
	}
	if !descriptors {
		b = be.AppendUint32(append(b, 0x70|bit(o.hasInformation, 7), 0, key), o.information)
		return append(append(b, 10, 0, 0, 0, 0, asc, ascq, 0), pointer[:]...)
	}
	start := len(b)
	b = append(b, 0x72, key, asc, ascq, 0, 0, 0, 0)
	if o.hasInformation {
		b = be.AppendUint64(append(b, 0, 10, 0x80, 0), uint64(o.information))
	}
	if pointer[0] != 0 {
		b = append(b, 2, 6, 0, 0, pointer[0], pointer[1], pointer[2], 0)
	}
	b[start+7] = byte(len(b) - start - 8)
	return b
}

func bit(set bool, position int) byte {
	if set {
		return 1 << position
	}
	return 0
}
