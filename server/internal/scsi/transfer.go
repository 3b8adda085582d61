package scsi

import (
	"cmp"
	"slices"
)

// Bits in the second byte of a CDB.
const (
	protectBits = 0xe0
	fuaBit      = 0x08
)

// maxPrefetchBytes bounds the work of one PRE-FETCH. Its status, GOOD, is the
// one that says that not all may be in the cache.
const maxPrefetchBytes = 32 << 20

// decodeSpan reads the sectors that a CDB of any length names.
func (c *Command) decodeSpan() error {
	switch cdb := c.cdb[:]; len(c.op.usage) {
	case 6:
		return c.locate(c.number(1, 3)&0x1fffff, uint64(cdb[4]-1)+1) // 0 means 256
	case 10:
		return c.locate(uint64(be.Uint32(cdb[2:])), uint64(be.Uint16(cdb[7:])))
	case 12:
		return c.locate(uint64(be.Uint32(cdb[2:])), uint64(be.Uint32(cdb[6:])))
	default:
		return c.locate(be.Uint64(cdb[2:]), uint64(be.Uint32(cdb[10:])))
	}
}

func (c *Command) locate(lba, count uint64) error {
	var ok bool
	if c.offset, c.length, ok = c.nexus.span(lba, count); !ok {
		return check(outOfRange)
	}
	return nil
}

// badCount blames the number of sectors in the CDB.
func (c *Command) badCount() error {
	return badCDB([...]int{6: 4, 10: 7, 12: 6, 16: 10}[len(c.op.usage)])
}

// decodeFlags refuses protection information, and notes FUA where it is defined.
func (c *Command) decodeFlags() error {
	if len(c.op.usage) == 6 {
		return nil
	}
	if c.cdb[1]&protectBits != 0 {
		return badCDB(1)
	}
	c.fua = c.fua || c.cdb[1]&c.op.usage[1]&fuaBit != 0
	return nil
}

func (c *Command) decodeTransfer() error {
	if err := cmp.Or(c.decodeFlags(), c.decodeSpan()); err != nil {
		return err
	}
	if c.length > maxTransferBytes {
		return c.badCount()
	}
	return nil
}

func (c *Command) decodeRead() error {
	err := c.decodeTransfer()
	c.In = int(c.length)
	return err
}

func (c *Command) decodeWrite() error {
	err := c.decodeTransfer()
	c.Out = int(c.length)
	return err
}

func (c *Command) read(data []byte) error {
	if c.fua { // what is read must be on the medium
		if err := c.nexus.volume.Sync(); err != nil {
			return err
		}
		c.fua = false
	}
	c.returned = len(data)
	return c.readAt(data, c.offset+int64(c.at))
}

func (c *Command) readAt(p []byte, offset int64) error {
	if _, err := c.nexus.volume.ReadAt(p, offset); err != nil {
		return readFailure{err}
	}
	return nil
}

func (c *Command) write(data []byte) error {
	_, err := c.nexus.volume.WriteAt(data, c.offset+int64(c.at))
	return err
}

func (c *Command) synchronize([]byte) error { return c.nexus.volume.Sync() }

func (c *Command) prefetch([]byte) error {
	v := c.nexus.volume
	length := cmp.Or(c.length, v.Size()-c.offset)
	if err := v.Prefetch(c.offset, min(length, maxPrefetchBytes)); err != nil {
		return readFailure{err}
	}
	return nil
}

// startStop flushes where a disk would stop. The unit stays ready, as other
// hosts may be using it.
func (c *Command) startStop([]byte) error {
	const start, eject, noFlush = 1, 2, 4
	flags, condition := c.cdb[4]&7, c.cdb[4]>>4
	switch {
	case condition == 0 && flags&eject != 0, !slices.Contains([]byte{0, 1, 2, 3, 7, 10, 11}, condition):
		return badCDB(4)
	case condition == 0 && flags&start != 0:
		return nil
	case c.nexus.barred.Load() >= barredFromWrites:
		return errConflict
	case flags&noFlush != 0:
		return nil
	}
	return c.nexus.volume.Sync()
}
