package scsi

import (
	"cmp"
	"slices"

	"github.com/slabd/slabd/server/internal/disk"
)

// maxCompareBytes lets both halves of a COMPARE AND WRITE fit one piece.
const maxCompareBytes = PieceBytes / 2

func (c *Command) decodeCompareAndWrite() error {
	count := c.number(13, 1)
	if int64(count)*c.nexus.sectorBytes > maxCompareBytes {
		return badCDB(13)
	}
	err := cmp.Or(c.decodeFlags(), c.locate(c.number(2, 8), count))
	c.Out = 2 * int(c.length)
	return err
}

func (c *Command) compareAndWrite(data []byte) error {
	expected, next := data[:c.length], data[c.length:]
	differs := -1
	err := c.nexus.volume.Update(c.offset, len(next), func(current []byte) bool {
		if differs = firstDifference(expected, current); differs < 0 {
			copy(current, next)
		}
		return differs < 0
	})
	if err == nil && differs >= 0 {
		return differsAt(differs)
	}
	return err
}

func (c *Command) decodeWriteAtomic() error {
	if c.number(10, 2) != 0 { // an atomic boundary
		return badCDB(10)
	}
	if err := cmp.Or(c.decodeFlags(), c.decodeSpan()); err != nil {
		return err
	}
	if c.Out = int(c.length); c.Out > disk.MaxAtomicBytes {
		return badCDB(12)
	}
	return nil
}

func (c *Command) writeAtomic(data []byte) error {
	return c.nexus.volume.Update(c.offset, len(data), func(current []byte) bool {
		copy(current, data)
		return true
	})
}

// orWrite is atomic for each sector at least, which is all that a shared bitmap needs.
func (c *Command) orWrite(data []byte) error {
	offset := c.offset + int64(c.at)
	for part := range slices.Chunk(data, disk.MaxAtomicBytes) {
		err := c.nexus.volume.Update(offset, len(part), func(current []byte) bool {
			for i, b := range part {
				current[i] |= b
			}
			return true
		})
		if err != nil {
			return err
		}
		offset += int64(len(part))
	}
	return nil
}
