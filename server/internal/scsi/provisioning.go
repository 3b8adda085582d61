package scsi

import (
	"bytes"
	"cmp"
	"slices"
)

// Bits in the second byte of WRITE SAME.
const (
	noDataBit = 0x01
	unmapBit  = 0x08
)

// maxStatusBytes bounds how far one GET LBA STATUS looks.
const maxStatusBytes = 16 << 30

func (c *Command) decodeWriteSame() error {
	if c.cdb[1]&^(unmapBit|c.op.usage[1]&noDataBit) != 0 {
		return badCDB(1)
	}
	if err := c.decodeSpan(); err != nil {
		return err
	}
	if c.length == 0 || c.length > maxSameBytes {
		return c.badCount()
	}
	if c.cdb[1]&noDataBit == 0 {
		c.Out, c.Scratch = int(c.nexus.sectorBytes), scratchBytes
	}
	return nil
}

// writeSame unmaps only for zeros, since that is what unmapped sectors read as.
func (c *Command) writeSame(sector []byte) error {
	v := c.nexus.volume
	if len(bytes.TrimLeft(sector, "\x00")) == 0 {
		if c.cdb[1]&unmapBit != 0 {
			return v.Trim(c.offset, c.length)
		}
		return v.Zero(c.offset, c.length)
	}
	for part := range slices.Chunk(c.scratch, len(sector)) {
		copy(part, sector)
	}
	for offset, end := c.offset, c.offset+c.length; offset < end; {
		// Writes that meet at block boundaries need not read.
		part := c.scratch[:min(end-offset, int64(len(c.scratch))-offset%blockBytes)]
		if _, err := v.WriteAt(part, offset); err != nil {
			return err
		}
		if offset += int64(len(part)); offset < end {
			if err := c.stopped(); err != nil {
				return err
			}
		}
	}
	return nil
}

func (c *Command) unmap(list []byte) error {
	const headerBytes, spanBytes = 8, 16
	switch {
	case c.cdb[1]&1 != 0: // ANCHOR
		return badCDB(1)
	case len(list) == 0:
		return nil
	case len(list) < headerBytes:
		return check(listLengthError)
	}
	count := min(int(be.Uint16(list[2:])), len(list)-headerBytes) / spanBytes
	if count > maxUnmapSpans {
		return badList(2)
	}
	spans := slices.Chunk(list[headerBytes:][:count*spanBytes], spanBytes)
	locate := func(span []byte) error { return c.locate(be.Uint64(span), uint64(be.Uint32(span[8:]))) }
	var total int64
	for span := range spans {
		if err := locate(span); err != nil {
			return err
		}
		total += c.length
	}
	if total > maxUnmapBytes {
		return badList(headerBytes + 8)
	}
	for span := range spans {
		if err := cmp.Or(c.stopped(), locate(span)); err != nil {
			return err
		}
		if err := c.nexus.volume.Trim(c.offset, c.length); err != nil {
			return err
		}
	}
	return nil
}

func (c *Command) lbaStatus([]byte) error {
	const headerBytes, stretchBytes = 8, 16
	n, lba := c.nexus, c.number(2, 8)
	if err := c.locate(lba, 1); err != nil {
		return err
	}
	b := make([]byte, headerBytes)
	left := min(n.volume.Size()-c.offset, maxStatusBytes)
	err := n.volume.BlockStatus(c.offset, left, func(length int64, hole, _ bool) bool {
		length = min(length, left)
		count, state := uint32(length/n.sectorBytes), bit(hole, 0)
		if last := len(b) - stretchBytes; last > 0 && b[last+12] == state {
			be.PutUint32(b[last+8:], be.Uint32(b[last+8:])+count)
		} else if last > 0 && len(b)+stretchBytes > c.In {
			return false
		} else {
			b = append(be.AppendUint32(be.AppendUint64(b, lba), count), state, 0, 0, 0)
		}
		lba, left = lba+uint64(count), left-length
		return left > 0
	})
	if err != nil {
		return readFailure{err}
	}
	be.PutUint32(b, uint32(len(b)-4))
	return c.reply(b)
}
