package scsi

import (
	"math"
	"math/bits"
)

const (
	copyHeaderBytes, targetBytes, segmentBytes = 16, 32, 28

	maxCopyTargets, maxCopySegments = 8, 64
	maxCopyListBytes                = maxCopyTargets*targetBytes + maxCopySegments*segmentBytes
	maxSegmentBytes                 = 256 << 20

	// The descriptors that are understood.
	blockToBlock, byDesignator = 0x02, 0xe4
)

// copyList is the parameter list of EXTENDED COPY(LID1).
type copyList struct {
	id byte
	// tracked says that the initiator may ask for the result by the ID.
	tracked  bool
	targets  []copyTarget
	segments []segment
}

type copyTarget struct {
	// naa is zero for a designator that cannot be one of ours.
	naa         [16]byte
	sectorBytes int64
}

type segment struct {
	source, destination       int
	sourceLBA, destinationLBA uint64
	count                     int64
	// countsDestination says whose sectors count is in.
	countsDestination bool
}

func parseCopyList(b []byte) (list copyList, err error) {
	if len(b) < copyHeaderBytes {
		return list, check(listLengthError)
	}
	const reserved, noID = 1, 3
	usage := b[1] >> 3 & 3
	list.id, list.tracked = b[0], usage != noID
	targets, segments, inline := int(be.Uint16(b[2:])), int(be.Uint32(b[8:])), int(be.Uint32(b[12:]))
	switch {
	case usage == reserved, usage == noID && list.id != 0:
		return list, badList(1)
	case copyHeaderBytes+targets+segments+inline > len(b), targets+segments > maxCopyListBytes:
		return list, check(listLengthError)
	case inline > 0:
		return list, check(inlineDataTooLong)
	}
	at := copyHeaderBytes
	for end := at + targets; at < end; at += targetBytes {
		if err := list.addTarget(b[at:end]); err != nil {
			return list, err
		}
	}
	for end := at + segments; at < end; at += segmentBytes {
		if err := list.addSegment(b[at:end], at); err != nil {
			return list, err
		}
	}
	return list, nil
}

func (list *copyList) addTarget(b []byte) error {
	switch {
	case b[0] != byDesignator:
		return check(unsupportedTarget)
	case len(b) < targetBytes:
		return check(listLengthError)
	case len(list.targets) == maxCopyTargets:
		return check(tooManyTargets)
	}
	target := copyTarget{sectorBytes: int64(be.Uint32(b[28:]) & 0xffffff)}
	if isDisk := b[1]&0x3f == 0; isDisk && b[5]&0x3f == unitNAA && int(b[7]) == len(target.naa) {
		target.naa = [16]byte(b[8:])
	}
	list.targets = append(list.targets, target)
	return nil
}

func (list *copyList) addSegment(b []byte, at int) error {
	switch {
	case b[0] != blockToBlock:
		return check(unsupportedSegment)
	case len(b) < segmentBytes:
		return check(listLengthError)
	case len(list.segments) == maxCopySegments:
		return check(tooManySegments)
	case be.Uint16(b[2:]) != segmentBytes-4:
		return badList(at + 2)
	}
	list.segments = append(list.segments, segment{
		source: int(be.Uint16(b[4:])), destination: int(be.Uint16(b[6:])), count: int64(be.Uint16(b[10:])),
		sourceLBA: be.Uint64(b[12:]), destinationLBA: be.Uint64(b[20:]), countsDestination: b[1]&2 != 0,
	})
	return nil
}

func (c *Command) copyParameters([]byte) error {
	b := []byte{3: 42, 4: 1, 43: 2, 44: blockToBlock, 45: byDesignator} // SNLID
	be.PutUint16(b[8:], maxCopyTargets)
	be.PutUint16(b[10:], maxCopySegments)
	be.PutUint32(b[12:], maxCopyListBytes)
	be.PutUint32(b[16:], maxSegmentBytes)
	be.PutUint16(b[34:], math.MaxUint8) // copies at once, in all and with IDs
	b[36] = math.MaxUint8
	b[37] = byte(bits.TrailingZeros64(uint64(c.nexus.sectorBytes)))
	return c.reply(b)
}
