package scsi

import (
	"bytes"
	"slices"
)

func (c *Command) modeSelect(list []byte) error {
	if c.nexus.spectator {
		return check(writeProtected)
	}
	at, err := c.skipModeHeader(list)
	if err != nil {
		return err
	}
	if at < len(list) && c.cdb[1]&0x10 == 0 { // PF
		return badCDB(1)
	}
	named, set, err := parseModePages(list, at)
	if err != nil {
		return err
	}

	n, u := c.nexus, c.nexus.unit
	u.changing.Lock()
	defer u.changing.Unlock()
	before := u.modes.Load()
	after := before&^named | set
	if c.cdb[1]&1 != 0 { // SP
		if err := n.volume.SetNote(modesKey, []byte{modesVersion, byte(after)}); err != nil {
			return err
		}
		u.saved.Store(after)
	}
	u.modes.Store(after)
	for _, m := range u.nexuses() {
		if after != before && m != &n.member {
			m.attentions.Or(modesChanged)
		}
	}
	c.fua = after&^before&(writeThrough|softwareProtect) != 0
	return nil
}

// skipModeHeader checks the header and any block descriptor, which can change nothing.
func (c *Command) skipModeHeader(list []byte) (int, error) {
	at := 4
	if len(c.op.usage) == 10 {
		at = 8
	}
	if len(list) == 0 {
		return 0, nil
	}
	if len(list) < at {
		return 0, check(listLengthError)
	}
	length := int(list[at-1])
	if at == 8 {
		length = int(be.Uint16(list[6:]))
	}
	if length == 0 {
		return at, nil
	}
	ours := c.nexus.blockDescriptor(at == 8 && list[4]&1 != 0)
	if length != len(ours) {
		return 0, badList(at - 1)
	}
	if len(list) < at+length {
		return 0, check(listLengthError)
	}
	theirs := list[at : at+length]
	if !bytes.Equal(theirs, ours) {
		clear(ours[:length-4]) // no number of sectors means no change
		if !bytes.Equal(theirs, ours) {
			return 0, badList(at)
		}
	}
	return at + length, nil
}

// parseModePages returns the modes that the pages cover, and those that they set.
func parseModePages(list []byte, at int) (named, set uint32, err error) {
	for at < len(list) {
		i := slices.IndexFunc(modePages, func(p modePage) bool { return p.defaults[0] == list[at]&0x7f })
		if i < 0 {
			return 0, 0, badList(at)
		}
		p := modePages[i]
		if len(list)-at < len(p.defaults) {
			return 0, 0, check(listLengthError)
		}
		page := list[at:]
		for _, place := range p.bits {
			named, set = named|place.mode, set&^place.mode
			if (page[place.at]^p.defaults[place.at])&place.mask != 0 {
				set |= place.mode
			}
		}
		if differs := firstDifference(p.flip(slices.Clone(p.defaults), set)[1:], page[1:]); differs >= 0 {
			return 0, 0, badList(at + 1 + differs)
		}
		at += len(p.defaults)
	}
	return named, set, nil
}
