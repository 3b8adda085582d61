package scsi

import (
	"math"
	"slices"
)

// The changeable bits of the mode pages. All are clear by default.
const (
	writeThrough uint32 = 1 << iota
	descriptorSense
	softwareProtect
)

// modesKey names the note of the saved modes: a byte for its version, and one for them.
const modesKey, modesVersion = "modes", 1

// decodeModes falls back on writing through, which is safe whatever hosts believe.
func decodeModes(note []byte) uint32 {
	switch {
	case len(note) == 0:
		return 0
	case len(note) == 2 && note[0] == modesVersion:
		return uint32(note[1])
	}
	return writeThrough
}

// modeBit is where a page shows a changeable bit.
type modeBit struct {
	mode uint32
	at   int
	mask byte
}

type modePage struct {
	defaults []byte
	bits     []modeBit
}

var modePages = []modePage{
	// Error recovery: AWRE, ARRE.
	{[]byte{0x01, 10, 0xc0, 11: 0}, nil},
	// Caching: WCE.
	{[]byte{0x08, 18, 0x04, 19: 0}, []modeBit{{writeThrough, 2, 0x04}}},
	// Control: GLTSD, unrestricted reordering, TAS, no limit to being busy.
	{[]byte{0x0a, 10, 0x02, 0x10, 0, 0x40, 0, 0, 0xff, 0xff, 0, 0}, []modeBit{{descriptorSense, 2, 0x04}, {softwareProtect, 4, 0x08}}},
	// Informational exceptions: DEXCPT.
	{[]byte{0x1c, 10, 0x08, 11: 0}, nil},
}

// flip inverts the bits of b that show the given modes.
func (p modePage) flip(b []byte, modes uint32) []byte {
	for _, place := range p.bits {
		if modes&place.mode != 0 {
			b[place.at] ^= place.mask
		}
	}
	return b
}

func (c *Command) modeSense([]byte) error {
	const current, changeable, saved, allPages, savable = 0, 1, 3, 0x3f, 0x80
	n, long := c.nexus, len(c.op.usage) == 10
	control, code, modes := c.cdb[2]>>6, c.cdb[2]&0x3f, n.unit.modes.Load()
	if subpage := c.cdb[3]; subpage != 0 && subpage != 0xff {
		return badCDB(3)
	}
	var pages []byte
	for _, p := range modePages {
		if code != allPages && code != p.defaults[0] {
			continue
		}
		page := slices.Clone(p.defaults)
		switch control {
		case current:
			p.flip(page, modes)
		case saved:
			p.flip(page, n.unit.saved.Load())
		case changeable:
			clear(page[2:])
			p.flip(page, math.MaxUint32)
		}
		page[0] |= savable
		pages = append(pages, page...)
	}
	if pages == nil {
		return badCDB(2)
	}
	var block []byte
	if c.cdb[1]&0x08 == 0 { // DBD
		block = n.blockDescriptor(long && c.cdb[1]&0x10 != 0)
	}
	flags := bit(n.protection() != nil, 7) | 0x10 // WP, DPOFUA
	size := len(block) + len(pages)
	header := []byte{byte(3 + size), 0, flags, byte(len(block))}
	if long {
		header = []byte{0, byte(6 + size), 0, flags, bit(len(block) == 16, 0), 0, 0, byte(len(block))}
	}
	return c.reply(slices.Concat(header, block, pages))
}

// blockDescriptor ends with the sector size in either form.
func (n *Nexus) blockDescriptor(long bool) []byte {
	b := be.AppendUint32(nil, uint32(min(n.sectors(), math.MaxUint32)))
	if long {
		b = be.AppendUint32(be.AppendUint64(nil, n.sectors()), 0)
	}
	return be.AppendUint32(b, uint32(n.sectorBytes))
}
