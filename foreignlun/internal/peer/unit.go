package peer

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"syscall"
)

var be = binary.BigEndian

// Unit is the SCSI side of an ISCSI.
type Unit struct {
	SectorBytes, MaxTransferSectors int
	// Name gives the 8 bytes of its designator, if it has one.
	Name func() string
	// Old knows only the commands of 10 bytes, and no holes.
	Old                              bool
	ReadOnly, NoSync, NoCache, NoFUA bool
}

// Sense is a key, a code and a qualifier. A hook may fail with one.
type Sense uint32

// Busy stands for that status, which has no sense.
const Busy Sense = 1 << 24

func (s Sense) Error() string { return fmt.Sprintf("sense %06x", uint32(s)) }

const unknownCommand Sense = 0x052000

func (u Unit) execute(s *Server, lun uint64, cdb *[16]byte, out []byte) ([]byte, Sense) {
	sector := cmp.Or(u.SectorBytes, 512)
	last := uint64(s.size()/sector - 1)
	lba, count := int(be.Uint32(cdb[2:])), int(be.Uint16(cdb[7:]))
	if cdb[0] >= 0x80 {
		lba, count = int(be.Uint64(cdb[2:])), int(be.Uint32(cdb[10:]))
	}
	switch op := cdb[0]; {
	case lun != 1<<48:
		return nil, 0x052500
	case op >= 0x80 && u.Old || op == 0x35 && u.NoSync:
		return nil, unknownCommand
	case op == 0x00:
		return nil, 0
	case op == 0x12:
		return u.inquiry(cdb), 0
	case op == 0x1a:
		return []byte{6, 0, bit(u.ReadOnly, 0x80) | bit(!u.NoFUA, 0x10), 0, 8, 1, bit(!u.NoCache, 4)}, 0
	case op == 0x25:
		return be.AppendUint32(be.AppendUint32(nil, uint32(last)), uint32(sector)), 0
	case op == 0x9e && cdb[1] == 0x10:
		return append(be.AppendUint32(be.AppendUint64(nil, last), uint32(sector)), 0, 0, 0xc0, 0), 0
	case op == 0x9e:
		b := make([]byte, 8)
		for _, run := range s.runs(lba&^7*sector, s.size(), sector) { // The first may begin before the block asked for.
			if run.offset+run.length > lba*sector {
				b = append(be.AppendUint32(be.AppendUint64(b, uint64(run.offset/sector)), uint32(run.length/sector)), bit(run.hole, 1), 0, 0, 0)
			}
		}
		be.PutUint32(b, uint32(len(b)-4))
		return b, 0
	case op == 0x35:
		return nil, senseOf(s.perform(Flush, nil, 0, false))
	case op == 0x93:
		return nil, senseOf(s.perform(Zero, make([]byte, count*sector), lba*sector, u.NoCache))
	}
	s.expect(count <= cmp.Or(u.MaxTransferSectors, count), "a transfer of %d sectors", count)
	if cdb[0]&0xf == 0xa {
		return nil, senseOf(s.perform(Write, out, lba*sector, u.NoCache || cdb[1]&8 != 0))
	}
	in := make([]byte, count*sector)
	if sense := senseOf(s.perform(Read, in, lba*sector, false)); sense != 0 {
		return nil, sense
	}
	return in, 0
}

func (u Unit) inquiry(cdb *[16]byte) []byte {
	var page []byte
	switch code := cdb[2]; {
	case cdb[1] == 0:
		return append(make([]byte, 8), "TEST    "...)
	case code == 0:
		page = []byte{0x83, 0xb0, 0xb2}
	case code == 0x83 && u.Name != nil:
		page = append([]byte{1, 0x13, 0, 1, 9, 1, 3, 0, 8}, u.Name()...) // The first names a port.
	case code == 0xb0:
		page = be.AppendUint32(make([]byte, 4), uint32(u.MaxTransferSectors))
	case code == 0xb2:
		page = []byte{0, 0xe4}
	}
	return append([]byte{0, cdb[2], 0, byte(len(page))}, page...)
}

func senseOf(err error) Sense {
	if sense, ok := errors.AsType[Sense](err); ok || err == nil {
		return sense
	}
	if errors.Is(err, syscall.ENOSPC) {
		return 0x072707
	}
	return 0x031100
}

func bit(set bool, value byte) byte {
	if set {
		return value
	}
	return 0
}
