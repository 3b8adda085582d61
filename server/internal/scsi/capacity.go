package scsi

import (
	"math"
	"math/bits"
)

func (c *Command) decodeCapacity10() error {
	c.In = 8
	return nil
}

func (c *Command) capacity10([]byte) error {
	last := min(c.nexus.sectors()-1, math.MaxUint32)
	return c.reply(be.AppendUint32(be.AppendUint32(nil, uint32(last)), uint32(c.nexus.sectorBytes)))
}

func (c *Command) capacity16([]byte) error {
	n, b := c.nexus, make([]byte, 32)
	be.PutUint64(b, n.sectors()-1)
	be.PutUint32(b[8:], uint32(n.sectorBytes))
	b[13] = byte(bits.TrailingZeros64(uint64(blockBytes / n.sectorBytes)))
	b[14] = 0xc0 // LBPME, LBPRZ
	return c.reply(b)
}

// defects returns the lists that were asked for, which are empty: damage is
// repaired below the volume, and no sector is ever retired.
func (c *Command) defects([]byte) error {
	if len(c.op.usage) == 10 {
		return c.reply([]byte{1: c.cdb[2] & 0x1f, 3: 0})
	}
	return c.reply([]byte{1: c.cdb[1] & 0x1f, 7: 0})
}
