package scsi

import "slices"

func (c *Command) reportOperations([]byte) error {
	var timeouts []byte
	wantsTimeouts := c.cdb[2]&0x80 != 0
	if wantsTimeouts {
		timeouts = []byte{1: 10, 11: 0} // none is promised
	}
	option, opcode := c.cdb[2]&7, c.cdb[3]
	if option == 0 {
		b := make([]byte, 4)
		for _, op := range operations {
			b = be.AppendUint16(append(b, op.usage[0], 0), op.action())
			b = append(b, 0, bit(wantsTimeouts, 1)|bit(op.traits&hasAction != 0, 0), 0, byte(len(op.usage)))
			b = append(b, timeouts...)
		}
		be.PutUint32(b, uint32(len(b)-4))
		return c.reply(b)
	}
	action := uint16(c.number(4, 2))
	family := byOpcode[opcode]
	withAction := len(family) > 0 && family[0].traits&hasAction != 0
	if option > 3 || option == 1 && withAction || option == 2 && len(family) > 0 && !withAction {
		return badCDB(2)
	}
	op, _ := lookUp(opcode, action)
	if op == nil || option == 3 && op.action() != action {
		return c.reply([]byte{0, 1, 0, 0})
	}
	return c.reply(slices.Concat([]byte{0, bit(wantsTimeouts, 7) | 3, 0, byte(len(op.usage))}, op.usage, timeouts))
}
