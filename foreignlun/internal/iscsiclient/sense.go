package iscsiclient

import (
	"errors"
	"fmt"
	"syscall"
)

// Statuses.
const (
	good                = 0x00
	checkCondition      = 0x02
	busy                = 0x08
	reservationConflict = 0x18
	taskSetFull         = 0x28
	taskAborted         = 0x40
)

// Sense keys.
const (
	recoveredError = 0x1
	notReady       = 0x2
	mediumError    = 0x3
	hardwareError  = 0x4
	illegalRequest = 0x5
	unitAttention  = 0x6
	dataProtect    = 0x7
	abortedCommand = 0xb
)

// Additional sense codes, with their qualifiers.
const (
	becomingReady    = 0x0401
	changingPaths    = 0x040a
	unknownOperation = 0x2000
	wrongField       = 0x2400
	noSuchUnit       = 0x2500
	outOfSpace       = 0x2707
	// The codes of these two have any qualifier.
	mediumChanged = 0x28
	wasReset      = 0x29
)

// failure is a status other than good, and the sense that came with it.
type failure struct {
	status, key uint8
	code        uint16
	// deferred says that it is an earlier command that has failed, after its good status.
	deferred bool
}

// failureOf reads the data of a response: a length, and sense in either format.
func failureOf(status uint8, data []byte) failure {
	f := failure{status: status}
	if status != checkCondition || len(data) < 2 {
		return f
	}
	var sense [14]byte
	copy(sense[:], data[2:min(len(data), 2+int(be.Uint16(data)))])
	switch format := sense[0] & 0x7f; format {
	case 0x70, 0x71:
		f.key, f.code, f.deferred = sense[2]&0xf, be.Uint16(sense[12:]), format == 0x71
	case 0x72, 0x73:
		f.key, f.code, f.deferred = sense[1]&0xf, be.Uint16(sense[2:]), format == 0x73
	}
	return f
}

func (f failure) Error() string {
	switch {
	case f.status == reservationConflict:
		return "it is in use: another host has reserved the LUN"
	case f.status == busy || f.status == taskSetFull:
		return "the target stays busy"
	case f.status != checkCondition:
		return fmt.Sprintf("the target answers with status %02xh", f.status)
	case f.code == noSuchUnit:
		return errNoUnit.Error()
	}
	words := map[uint8]string{
		notReady: "not ready", mediumError: "medium error", hardwareError: "hardware error", illegalRequest: "illegal request",
		unitAttention: "the LUN was reset or changed", dataProtect: "write-protected", abortedCommand: "aborted",
	}[f.key]
	if f.code == outOfSpace {
		words = "no space"
	} else if words == "" {
		words = "failed"
	}
	return fmt.Sprintf("the target answers: %s (sense %x/%02x/%02x)", words, f.key, f.code>>8, f.code&0xff)
}

func (f failure) Is(kind error) bool {
	return kind == syscall.ENOSPC && f.code == outOfSpace ||
		kind == errors.ErrUnsupported && f.key == illegalRequest && (f.code == unknownOperation || f.code == wrongField)
}

// passing reports whether the same command may well succeed a little later.
func (f failure) passing() bool {
	return f.status == busy || f.status == taskSetFull || f.status == taskAborted || f.key == unitAttention ||
		f.key == abortedCommand || f.key == notReady && (f.code == becomingReady || f.code == changingPaths)
}

// losesWrites reports whether writes that had good status may be gone.
func (f failure) losesWrites() bool {
	return f.deferred || f.key == unitAttention && (f.code>>8 == wasReset || f.code>>8 == mediumChanged)
}
