package layout

import (
	"github.com/slabd/slabd/internal/fields"
	"github.com/slabd/slabd/layout/internal/frames"
	"github.com/slabd/slabd/layout/internal/journal"
	"github.com/slabd/slabd/raid"
)

// journalState is the journal's next record, and the bounds of those before it.
//
// A record is its ops as bytes, and then to its end, for each staged chunk with
// new slots: the chunk's ID, the first slot, a list of the slots' blocks in the
// volume, and the 4 KiB of each.
type journalState struct {
	mirror     *raid.Mirror
	ring       *journal.Ring
	salt       uint64
	head, tail journal.Position
	// rooted says that a root record names this ring, and has all that changeAtPoint did.
	// Until then no op is admitted, and the mirror that it replaced, if any, is kept.
	rooted   bool
	replaced raid.Placement
	// next is a mirror that the next consistency point moves the journal to.
	next *raid.Mirror

	pending []byte
	// namesSlab says that a pending op names a slab, which must be durable first.
	namesSlab bool
	// appended and durable count ops.
	appended, durable uint64
	writing           bool

	// Reused by whoever is writing.
	spare, heads []byte
	parts        [][]byte
	held         []*stagedChunk
}

// usedBytes is how much of the journal is spoken for with this many staged
// blocks. They count twice, as recovery may have to write them again before it
// can let go of the first copy, and bring ops with them when they are placed.
func (j *journalState) usedBytes(stagedBlocks int) int64 {
	const opBytes, slackBytes = 128, 192 << 10
	unwritten := len(j.pending) + 2*stagedBlocks*(blockBytes+opBytes) + slackBytes
	return int64(j.head-j.tail+journal.Frames(unwritten)) * frames.Bytes
}

// flush makes durable every change that was made before it was called.
func (p *Pool) flush() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	j := &p.journal
	target := j.appended
	if j.durable >= target {
		return nil
	}
	// Full chunks go to their slabs and not to the journal, so that large writes
	// reach the devices once. If that fails, the journal takes them after all.
	_ = p.placeSealed()
	for j.durable < target {
		var err error
		switch {
		case j.writing:
			p.changed.Wait()
		case j.rooted:
			err = p.writeRecord(func() {})
		default: // A record would not be found after a crash.
			p.mu.Unlock()
			err = p.checkpoint(ifDue)
			p.mu.Lock()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// writeRecord writes all pending ops and unlogged blocks as one record. It is
// called under the lock when nobody is writing, and releases the lock for the
// I/O. atCut runs at the instant that the record's contents are fixed.
func (p *Pool) writeRecord(atCut func()) error {
	if err := p.raid.Halted(); err != nil {
		return err
	}
	j := &p.journal
	at, upTo, namesSlab := j.head, j.appended, j.namesSlab
	length := p.gatherRecord()
	if len(j.spare) == 0 && len(j.held) == 0 {
		atCut()
		return nil
	}
	j.head += journal.Frames(length)
	atCut()

	j.writing = true
	p.mu.Unlock()
	var err error
	if namesSlab {
		err = p.raid.Sync()
	}
	if err == nil {
		err = j.ring.Append(at, j.parts)
	}
	p.mu.Lock()
	j.writing = false
	if err == nil && j.rooted {
		j.durable = upTo
	}
	for _, c := range j.held {
		c.release()
	}
	clear(j.held)
	clear(j.parts)
	p.changed.Broadcast()
	return err
}

// gatherRecord lists the parts of the next record, and returns its length.
func (p *Pool) gatherRecord() (length int) {
	j := &p.journal
	j.pending, j.spare, j.namesSlab = j.spare[:0], j.pending, false
	j.heads = fields.AppendInt(j.heads[:0], len(j.spare))
	j.parts, j.held = append(j.parts[:0], j.heads, j.spare), j.held[:0]
	for _, c := range p.stage.chunks {
		fresh := c.slots[c.logged:]
		if len(fresh) == 0 {
			continue
		}
		if c.logged == 0 {
			c.firstRecord = j.head
		}
		start := len(j.heads)
		j.heads = fields.AppendInt(fields.AppendInt(appendID(j.heads, c.id), c.logged), len(fresh))
		for _, s := range fresh {
			j.heads = fields.AppendInt(j.heads, s.block)
		}
		j.parts = append(j.parts, j.heads[start:])
		for _, s := range fresh {
			j.parts = append(j.parts, s.data[:])
		}
		c.logged = len(c.slots)
		c.holds++
		j.held = append(j.held, c)
	}
	for _, part := range j.parts {
		length += len(part)
	}
	return length
}

func (j *journalState) use(mirror *raid.Mirror, salt uint64) {
	j.mirror, j.salt, j.ring = mirror, salt, journal.New(mirror, salt)
}
