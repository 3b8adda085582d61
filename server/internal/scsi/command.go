package scsi

import (
	"cmp"
	"errors"
	"log/slog"
	"syscall"

	"github.com/slabd/slabd/server/internal/disk"
)

const (
	// PieceBytes is the least buffer that a transport must be able to give a
	// command, for its data and its scratch space together.
	PieceBytes = disk.MaxAtomicBytes
	// scratchBytes is for the commands that compare or repeat their data.
	scratchBytes = 64 << 10
	// maxListBytes bounds parameter data in either direction.
	maxListBytes = 64 << 10

	blockBytes       = 4096
	maxTransferBytes = 256 << 20
	maxSameBytes     = 256 << 20
	maxUnmapBytes    = 512 << 20
	maxUnmapSpans    = 256
)

// Command is one command, from Start to its status. It may be copied between calls.
type Command struct {
	// In is the most data that the command returns, and Out what it takes.
	// Asked is what the CDB has it send or take, which differs from Out if the
	// initiator offers less. Only one direction is ever used.
	In, Out, Asked int
	// Scratch is the working space that Run needs.
	Scratch int

	nexus   *Nexus
	op      *operation
	cdb     [16]byte
	absent  bool // there is no such logical unit
	aborts  uint32
	outcome outcome

	// The span of the volume that the CDB names, in bytes.
	offset, length int64
	// fua says that the command's changes must be durable when it ends.
	fua bool

	// Of the piece being run.
	at       int
	buffer   []byte
	scratch  []byte
	returned int
}

// Start decodes and checks a command, for which the initiator has offered bytes
// of data. Unless that has ended it, the command must be tried or run.
func (n *Nexus) Start(c *Command, lun uint64, cdb *[16]byte, offered int) {
	*c = Command{nexus: n, cdb: *cdb, aborts: n.aborts.Load()}
	if c.absent = lun != 0 || !n.enter(); !c.absent {
		defer n.exit()
	}
	if err := c.start(lun, offered); err != nil {
		c.In, c.Out, c.Asked, c.Scratch = 0, 0, 0, 0
		c.end(err)
	}
}

func (c *Command) start(lun uint64, offered int) error {
	n := c.nexus
	op, unknown := lookUp(c.cdb[0], uint16(c.cdb[1]&0x1f))
	if op == nil || op.traits&always == 0 {
		if lun == 0 {
			if code, ok := n.takeAttention(); ok {
				return check(code)
			}
		}
		if c.absent {
			return check(noSuchUnit)
		}
	}
	if op == nil {
		return unknown
	}
	c.op = op
	if control := len(op.usage) - 1; c.cdb[control]&0x05 != 0 { // NACA or LINK
		return badCDB(control)
	}
	if op.traits&writes != 0 {
		if err := n.protection(); err != nil && n.barred.Load() < op.conflicts {
			return err
		}
		c.fua = n.unit.modes.Load()&writeThrough != 0
	}
	if n.barred.Load() >= op.conflicts {
		return errConflict
	}
	if err := op.decode(c); err != nil {
		return err
	}
	c.Asked = max(c.In, c.Out)
	switch {
	case op.traits&exact != 0 && offered != c.Out:
		return badCDB(1 + len(op.usage)/2)
	case offered >= c.Out:
	case op.traits&divisible != 0 && int64(c.Out) == c.length:
		c.length = int64(offered) / n.sectorBytes * n.sectorBytes // and the transport reports an overflow
		c.Out = int(c.length)
	default:
		return check(invalidUnitField)
	}
	return nil
}

func (n *Nexus) protection() error {
	switch {
	case n.volume.ReadOnly():
		return check(writeProtected)
	case n.unit.modes.Load()&softwareProtect != 0:
		return check(softwareProtected)
	}
	return nil
}

// Status is Good until the command has failed. Then it must not be run further.
func (c *Command) Status() Status { return c.outcome.status }

// Fail ends a command for a fault of its transport, unless it has ended.
func (c *Command) Fail(code Code) {
	if c.outcome.status == Good {
		c.outcome = check(code)
	}
}

// Refuse ends a command that the transport has no room for, unless it has ended.
func (c *Command) Refuse() {
	if c.outcome.status == Good {
		c.outcome.status = taskSetFull
	}
}

// AppendSense appends the sense data that goes with CheckCondition.
func (c *Command) AppendSense(b []byte) []byte {
	return c.outcome.appendSense(b, !c.absent && c.nexus.unit.modes.Load()&descriptorSense != 0)
}

// Try does the whole of a plain read or write if that needs no waiting, and
// reports whether it did. data has In or Out bytes.
func (c *Command) Try(data []byte) bool {
	n := c.nexus
	if c.op.traits&plain == 0 || c.fua || !n.enter() {
		return false
	}
	defer n.exit()
	if c.op.traits&writes == 0 {
		return n.volume.TryReadAt(data, c.offset)
	}
	defer n.writing.begin().Done()
	return c.stopped() == nil && n.volume.TryWriteAt(data, c.offset)
}

// Run does the part of a command that moves data, which lies at an offset in
// all that the command moves. It returns how much of data it has filled for the
// initiator. A command that fits PieceBytes is run once. A longer one may be run
// in consecutive pieces, all but the last a multiple of 4 KiB.
func (c *Command) Run(data []byte, at int, scratch []byte) int {
	c.at, c.buffer, c.scratch, c.returned = at, data, scratch, 0
	if err := c.run(data); err != nil {
		c.end(err)
		return 0
	}
	return c.returned
}

func (c *Command) run(data []byte) error {
	n := c.nexus
	if c.absent = c.absent || !n.enter(); !c.absent {
		defer n.exit()
	} else if c.op.traits&always == 0 {
		return check(noSuchUnit)
	}
	if c.op.conflicts == barredFromWrites {
		defer n.writing.begin().Done()
	}
	if err := c.stopped(); err != nil {
		return err
	}
	if err := c.op.run(c, data); err != nil {
		return err
	}
	if c.fua && c.at+len(data) >= c.Out {
		return n.volume.Sync()
	}
	return nil
}

// stopped says why a command that has started may not go on.
func (c *Command) stopped() error {
	switch n := c.nexus; {
	case n.aborts.Load() != c.aborts:
		return errAborted
	case n.barred.Load() >= c.op.conflicts:
		return errConflict
	case n.gone.Load() && c.op.traits&always == 0:
		return check(noSuchUnit)
	}
	return nil
}

// reply returns parameter data, cut to the allocation length.
func (c *Command) reply(data []byte) error {
	c.returned = copy(c.buffer, data)
	c.Asked = c.returned
	return nil
}

// readFailure marks an error of reading, in a command that also writes.
type readFailure struct{ error }

func (f readFailure) Unwrap() error { return f.error }

// end records why a command failed. An error of the volume may name the
// server's files, so its text goes only to the log.
func (c *Command) end(err error) {
	if errors.Is(err, syscall.ECANCELED) { // by whoever shuts the nexus out
		err = cmp.Or(c.stopped(), errAborted)
	}
	if o, ok := errors.AsType[outcome](err); ok {
		c.outcome = o
		return
	}
	c.nexus.units.failures.Print("a SCSI command failed", slog.String("volume", c.nexus.name), slog.String("command", c.op.name),
		slog.Int64("offset", c.offset), slog.Int64("length", c.length), slog.Any("cause", err))
	_, reading := errors.AsType[readFailure](err)
	switch {
	case errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EDQUOT):
		c.outcome = check(noSpace)
	case errors.Is(err, syscall.EPERM):
		c.outcome = check(writeProtected)
	case reading:
		c.outcome = check(readError)
	default:
		c.outcome = check(writeError)
	}
}
