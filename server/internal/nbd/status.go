package nbd

import (
	"errors"

	"github.com/slabd/slabd/internal/nbdwire"
	"github.com/slabd/slabd/server/internal/disk"
)

// statusList turns what a disk says about a span into descriptors, joining
// neighbours that are alike. It may stop short, and the client then asks again.
type statusList struct {
	encoded []byte
	open    nbdwire.Descriptor // the last one, which may still grow
	left    int64
	// yield is add, bound once because binding allocates.
	yield func(length int64, hole, zero bool) bool
}

func (l *statusList) gather(d disk.Disk, r nbdwire.Request, buffer []byte) error {
	if l.yield == nil {
		l.yield = l.add
	}
	if r.Has(nbdwire.FlagReqOne) {
		buffer = buffer[:nbdwire.DescriptorBytes]
	}
	l.encoded, l.open, l.left = buffer[:0:len(buffer)], nbdwire.Descriptor{}, int64(r.Length)
	if err := d.BlockStatus(int64(r.Offset), int64(r.Length), l.yield); err != nil {
		return err
	}
	if l.open.Length == 0 {
		return errors.New("the disk described none of the span")
	}
	l.encoded = l.open.Append(l.encoded)
	return nil
}

func (l *statusList) add(length int64, hole, zero bool) bool {
	var state nbdwire.State
	if hole {
		state |= nbdwire.StateHole
	}
	if zero {
		state |= nbdwire.StateZero
	}
	if length = min(length, l.left); length == 0 {
		return l.left > 0
	}
	if l.open.Length > 0 && state != l.open.State {
		if cap(l.encoded)-len(l.encoded) == nbdwire.DescriptorBytes {
			l.left = 0
			return false
		}
		l.encoded, l.open.Length = l.open.Append(l.encoded), 0
	}
	l.open = nbdwire.Descriptor{Length: l.open.Length + uint32(length), State: state}
	l.left -= length
	return l.left > 0
}
