package layout

import (
	"crypto/rand"
	"encoding/binary"
	"fmt"

	"github.com/slabd/slabd/internal/fields"
	"github.com/slabd/slabd/layout/internal/journal"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/slab"
)

// root is layout's payload in the root record: one consistency point. It is
// stored as fields, in this order.
type root struct {
	ids counters
	// catalog is the reference to the manifest.
	catalog []byte
	// mirror is the journal's placement, and salt (a word) is its salt.
	mirror []byte
	salt   uint64
	// Records from tail on hold staged blocks that are still needed. Those from
	// opsFrom on hold ops that the catalog lacks. None from end on counts.
	tail, opsFrom, end journal.Position
	// closed says that the pool was shut down in order.
	closed bool
}

// counters hands out IDs. Each is the last one used.
type counters struct {
	origin                    uint32
	page, chunk, slab, volume uint64
}

func (c *counters) newPage() pointer.ID {
	c.page++
	return pointer.ID{Origin: c.origin, Number: c.page}
}

func (c *counters) newChunk() pointer.ID {
	c.chunk++
	return pointer.ID{Origin: c.origin, Number: c.chunk}
}

func (c *counters) newSlab() slab.ID {
	c.slab++
	return slab.ID(c.slab)
}

// skipLost passes over the IDs that a crash may have left in slabs and nowhere else.
func (c *counters) skipLost() {
	const gap = 1 << 20
	c.chunk += gap
	c.slab += gap
}

func randomWord() uint64 {
	var b [8]byte
	rand.Read(b[:])
	return binary.LittleEndian.Uint64(b[:])
}

func (r root) encode() []byte {
	b := fields.AppendInt(nil, r.ids.origin)
	for _, n := range [...]uint64{r.ids.page, r.ids.chunk, r.ids.slab, r.ids.volume} {
		b = fields.AppendInt(b, n)
	}
	b = fields.AppendWord(fields.AppendBytes(fields.AppendBytes(b, r.catalog), r.mirror), r.salt)
	for _, at := range [...]journal.Position{r.tail, r.opsFrom, r.end} {
		b = fields.AppendInt(b, at)
	}
	return fields.AppendBool(b, r.closed)
}

func decodeRoot(b []byte) (root, error) {
	in := fields.NewReader(b)
	r := root{
		ids:     counters{uint32(in.Uint()), in.Uint(), in.Uint(), in.Uint(), in.Uint()},
		catalog: in.Bytes(), mirror: in.Bytes(), salt: in.Word(),
		tail: journal.Position(in.Uint()), opsFrom: journal.Position(in.Uint()), end: journal.Position(in.Uint()),
		closed: in.Bool(),
	}
	if err := in.Err(); err != nil {
		return r, fmt.Errorf("root record: %w", err)
	}
	return r, nil
}
