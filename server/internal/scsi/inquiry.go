package scsi

import (
	"crypto/sha256"

	"github.com/slabd/slabd/server/internal/disk"
)

const (
	vendor   = "SLABD   "
	product  = "Volume          "
	revision = "1   "

	// relativePort is the one target port of every unit.
	relativePort = 1
	// bestTransferBytes is the transfer length that hosts are advised to use.
	bestTransferBytes = 1 << 20
)

// naaOf makes an NAA 6 name. Its company ID is marked as locally administered,
// so that it is no vendor's, which leaves 122 bits of the UUID's hash.
func naaOf(uuid string) [16]byte {
	sum := sha256.Sum256([]byte(uuid))
	sum[0], sum[1] = 0x60|sum[0]&0x0f, sum[1]&^0x10|0x20
	return [16]byte(sum[:])
}

func (c *Command) inquiry([]byte) error {
	vital, page := c.cdb[1]&1 != 0, c.cdb[2]
	switch {
	case c.cdb[1]&2 != 0: // CMDDT
		return badCDB(1)
	case !vital && page != 0:
		return badCDB(2)
	case !vital:
		return c.reply(c.standardInquiry())
	case c.absent:
		return check(noSuchUnit)
	}
	b, n := []byte{0, page, 0, 0}, c.nexus
	switch page {
	case 0x00:
		b = append(b, 0x00, 0x80, 0x83, 0xb0, 0xb1, 0xb2)
	case 0x80:
		b = append(b, n.unit.uuid...)
	case 0x83:
		b = n.appendDesignators(b)
	case 0xb0:
		b = n.blockLimits()
	case 0xb1:
		b = []byte{1: page, 5: 1, 63: 0} // does not rotate
	case 0xb2:
		b = append(b, 0, 0xe4, 2, 0) // LBPU, LBPWS, LBPWS10, LBPRZ; thin
	default:
		return badCDB(2)
	}
	be.PutUint16(b[2:], uint16(len(b)-4))
	return c.reply(b)
}

func (c *Command) standardInquiry() []byte {
	b := []byte{2: 6, 3: 0x12, 4: 91, 5: 0x08, 7: 0x02, 95: 0} // SPC-4; HISUP; 3PC; CMDQUE
	if c.absent {
		b[0] = 0x7f
	}
	copy(b[8:], vendor+product+revision)
	const sam5, spc4, sbc3 = 0x00a0, 0x0460, 0x04c0
	for i, version := range []uint16{sam5, c.nexus.path.Version, spc4, sbc3} {
		be.PutUint16(b[58+2*i:], version)
	}
	return b
}

// The second byte of a designator, but for PIV.
const (
	unitVendorID = 0x01
	unitNAA      = 0x03
	portNumber   = 0x14
	portName     = 0x18
	deviceName   = 0x28
)

func (n *Nexus) appendDesignators(b []byte) []byte {
	const asBinary, asASCII, asUTF8, protocolValid = 1, 2, 3, 0x80
	add := func(codeSet, kind byte, value string) {
		if kind >= portNumber {
			codeSet, kind = n.path.Protocol<<4|codeSet, kind|protocolValid
		}
		b = append(append(b, codeSet, kind, 0, byte(len(value))), value...)
	}
	padded := func(name string) string { return name + "\x00\x00\x00\x00"[len(name)%4:] }
	add(asBinary, unitNAA, string(n.unit.naa[:]))
	add(asASCII, unitVendorID, vendor+n.unit.uuid)
	add(asBinary, portNumber, string([]byte{3: relativePort}))
	add(asUTF8, portName, padded(n.path.Port))
	add(asUTF8, deviceName, padded(n.path.Device))
	return b
}

func (n *Nexus) blockLimits() []byte {
	b := []byte{1: 0xb0, 4: 1, 63: 0} // WSNZ
	put := func(at int, bytes int64) { be.PutUint32(b[at:], uint32(bytes/n.sectorBytes)) }
	b[5] = byte(maxCompareBytes / n.sectorBytes)
	b[7] = byte(blockBytes / n.sectorBytes)
	put(8, maxTransferBytes)
	put(12, bestTransferBytes)
	put(16, maxPrefetchBytes)
	put(20, maxUnmapBytes)
	be.PutUint32(b[24:], maxUnmapSpans)
	put(28, blockBytes)
	b[32] = 0x80 // UGAVALID, with an alignment of 0
	put(40, maxSameBytes)
	put(44, disk.MaxAtomicBytes)
	return b
}

func (c *Command) reportLUNs([]byte) error {
	const wellKnownOnly, all = 1, 2
	if c.cdb[2] > all {
		return badCDB(2)
	}
	c.nexus.attentions.And(^unitsChanged)
	if c.cdb[2] == wellKnownOnly || !c.nexus.HasUnit(0) {
		return c.reply(make([]byte, 8))
	}
	return c.reply([]byte{3: 8, 15: 0})
}
