package scsi

import "bytes"

// The values of BYTCHK.
const (
	checkMedium = 0
	checkData   = 1
	checkSame   = 3 // one sector of data, against every sector of the span
)

func (c *Command) byteCheck() byte { return c.cdb[1] >> 1 & 3 }

func (c *Command) decodeVerify() error {
	if err := c.decodeTransfer(); err != nil {
		return err
	}
	c.Scratch = scratchBytes
	switch c.byteCheck() {
	case checkMedium:
	case checkData:
		c.Out = int(c.length)
	case checkSame:
		c.Out = int(min(c.length, c.nexus.sectorBytes))
	default:
		return badCDB(1)
	}
	return nil
}

// verify reads the span, which checks every block against its checksum.
func (c *Command) verify(data []byte) error {
	if c.byteCheck() == checkData {
		return c.readBack(int64(len(data)), data)
	}
	return c.readBack(c.length, data)
}

// readBack reads from where the piece begins, and compares that with want,
// repeated, unless it is empty.
func (c *Command) readBack(length int64, want []byte) error {
	for done := 0; int64(done) < length; {
		got := c.scratch[:min(len(c.scratch), int(length)-done)]
		if err := c.readAt(got, c.offset+int64(c.at+done)); err != nil {
			return err
		}
		for i := 0; len(want) > 0 && i < len(got); {
			part := want[(done+i)%len(want):]
			part = part[:min(len(part), len(got)-i)]
			if at := firstDifference(part, got[i:]); at >= 0 {
				return differsAt(c.at + done + i + at)
			}
			i += len(part)
		}
		done += len(got)
	}
	return nil
}

// firstDifference returns where b departs from a, or -1 if it begins with a.
func firstDifference(a, b []byte) int {
	if bytes.HasPrefix(b, a) {
		return -1
	}
	i := 0
	for a[i] == b[i] {
		i++
	}
	return i
}

func (c *Command) decodeWriteVerify() error {
	if c.byteCheck() > checkData {
		return badCDB(1)
	}
	c.Scratch, c.fua = scratchBytes, true
	return c.decodeWrite()
}

func (c *Command) writeVerify(data []byte) error {
	if err := c.write(data); err != nil {
		return err
	}
	if c.byteCheck() == checkMedium {
		return c.readBack(int64(len(data)), nil)
	}
	return c.readBack(int64(len(data)), data)
}
