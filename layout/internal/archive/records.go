package archive

import (
	"math"
	"slices"

	"github.com/slabd/slabd/internal/fields"
	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/pointer"
	"github.com/slabd/slabd/layout/internal/slab"
	"github.com/slabd/slabd/layout/internal/tree"
)

// maxObjectBlocks is far more than any object has.
const maxObjectBlocks = 1 << 16

// delta stores numbers as differences from the one before.
type delta uint64

func (d *delta) append(b []byte, v uint64) []byte {
	diff := int64(v - uint64(*d))
	*d = delta(v)
	return fields.AppendInt(b, uint64(diff<<1^diff>>63))
}

func (d *delta) read(in *fields.Reader, limit uint64) uint64 {
	zigzag := in.Uint()
	if *d += delta(zigzag>>1 ^ -(zigzag & 1)); uint64(*d) > limit {
		in.Fail()
		return 0
	}
	return uint64(*d)
}

// Volume appends a volume record.
func (w *Writer) Volume(base int, record []byte) {
	w.Add(KindVolume, fields.AppendBytes(fields.AppendInt(nil, base), record))
}

// DecodeVolume reads what Volume wrote, in a group that has so many volumes before it.
func DecodeVolume(body []byte, before int) (base int, record []byte, err error) {
	in := fields.NewReader(body)
	base, record = in.UpTo(before), in.Bytes()
	return base, record, in.Err()
}

// Object appends an object record.
func (w *Writer) Object(s *chunkmap.Slab) {
	o, b := s.Object, w.body[:0]
	for _, v := range [...]int64{int64(s.ID), int64(o.Account), o.SizeBytes, int64(o.OriginMask), int64(s.Filled / pointer.BlockBytes), s.Written} {
		b = fields.AppendInt(b, v)
	}
	w.body = fields.AppendBytes(b, o.Locator)
	w.Add(KindObject, w.body)
}

// DecodeObject reads what Object wrote.
func DecodeObject(body []byte) (*chunkmap.Slab, error) {
	in := fields.NewReader(body)
	s := &chunkmap.Slab{ID: slab.ID(in.Uint()), Object: &chunkmap.Object{
		Account: uint32(in.UpTo(math.MaxUint32)), SizeBytes: int64(in.UpTo(1 << 30)), OriginMask: uint32(in.UpTo(math.MaxUint32)),
	}}
	s.Filled, s.Written = int32(max(in.UpTo(maxObjectBlocks), 1)*pointer.BlockBytes), in.Int()
	s.Object.Locator = slices.Clone(in.Bytes())
	return s, in.Err()
}

// Chunk is the slots of a chunk that lie in objects, each with one copy.
type Chunk struct {
	ID     pointer.ID
	Volume uint64
	Rows   []chunkmap.Row
}

// Chunk appends a chunk record.
func (w *Writer) Chunk(c Chunk) {
	b := fields.AppendInt(fields.AppendInt(fields.AppendInt(w.body[:0], c.ID.Origin), c.ID.Number), c.Volume)
	var slot, object, offset, length delta
	for _, r := range c.Rows {
		b = object.append(slot.append(b, uint64(r.Slot)), uint64(r.Copies[0].Slab))
		b = length.append(offset.append(b, uint64(r.Copies[0].Offset)), uint64(r.Copies[0].Length))
	}
	w.body = b
	w.Add(KindChunk, b)
}

// DecodeChunk reads what Chunk wrote.
func DecodeChunk(body []byte) (Chunk, error) {
	in := fields.NewReader(body)
	c := Chunk{ID: pointer.ID{Origin: uint32(in.UpTo(math.MaxUint32)), Number: uint64(in.UpTo(pointer.MaxNumber))}, Volume: in.Uint()}
	var slot, object, offset, length delta
	copies := make([]chunkmap.Copy, 0, min(in.Len()/4, pointer.MaxSlots))
	for in.Len() > 0 {
		n := pointer.Slot(slot.read(in, pointer.MaxSlots-1))
		copies = append(copies, chunkmap.Copy{
			Slab: slab.ID(object.read(in, math.MaxUint64)), Offset: uint32(offset.read(in, math.MaxUint32)), Length: uint16(length.read(in, math.MaxUint16)),
		})
		if length == 0 || len(c.Rows) > 0 && n <= c.Rows[len(c.Rows)-1].Slot {
			in.Fail()
		}
		c.Rows = append(c.Rows, chunkmap.Row{Slot: n, Copies: copies[len(copies)-1:]})
	}
	return c, in.Err()
}

// Span appends a span record.
func (w *Writer) Span(s tree.Span, kind pointer.Kind) {
	w.body = fields.AppendInt(fields.AppendInt(fields.AppendInt(w.body[:0], s.Start), s.End), kind)
	w.Add(KindSpan, w.body)
}

// DecodeSpan reads what Span wrote.
func DecodeSpan(body []byte) (tree.Span, pointer.Kind, error) {
	in := fields.NewReader(body)
	s := tree.Span{Start: int64(in.UpTo(tree.MaxBlocks)), End: int64(in.UpTo(tree.MaxBlocks))}
	kind := pointer.Kind(in.UpTo(int(pointer.Zero)))
	return s, kind, in.Err()
}

// Block is the pointer of a block.
type Block struct {
	At int64
	To pointer.Pointer
}

// Blocks appends a blocks record. There must be some, in order, and in one range.
func (w *Writer) Blocks(blocks []Block) {
	next := blocks[0].At
	b := fields.AppendInt(w.body[:0], next)
	var origin, number, slot delta
	for _, block := range blocks {
		to := block.To
		if b, next = fields.AppendInt(fields.AppendInt(b, block.At-next), to.Kind), block.At+1; to.Kind == pointer.Block {
			b = slot.append(number.append(origin.append(b, uint64(to.ID.Origin)), to.ID.Number), uint64(to.Slot))
			b = fields.AppendWord(b, to.Value)
		}
	}
	w.body = b
	w.Add(KindBlocks, b)
}

// DecodeBlocks appends what Blocks wrote.
func DecodeBlocks(blocks []Block, body []byte) ([]Block, error) {
	in := fields.NewReader(body)
	next := int64(in.UpTo(tree.MaxBlocks - 1))
	last := next | (tree.RangeBlocks - 1)
	var origin, number, slot delta
	for first := true; first || in.Len() > 0; first = false {
		b := Block{At: next + int64(in.UpTo(int(last-next))), To: pointer.Pointer{Kind: pointer.Kind(in.UpTo(int(pointer.Block)))}}
		if b.To.Kind == pointer.Block {
			b.To.ID = pointer.ID{Origin: uint32(origin.read(in, math.MaxUint32)), Number: number.read(in, pointer.MaxNumber)}
			b.To.Slot, b.To.Value = pointer.Slot(slot.read(in, pointer.MaxSlots-1)), in.Word()
		}
		blocks, next = append(blocks, b), b.At+1
	}
	return blocks, in.Err()
}
