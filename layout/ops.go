package layout

import (
	"github.com/slabd/slabd/internal/fields"
	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/pointer"
)

// An op is one change to the maps, as the journal has it: its code, and then
// the fields below. They are integers unless marked. An ID is its origin and
// its number. Ops say what changed and not in which pages, so replaying them
// uses the same code that made the change.
type opCode uint8

const (
	// volume, its record as bytes
	opVolume opCode = iota + 1
	// volume
	opDropVolume
	// chunk ID, volume, region
	opChunk
	// volume, first block, count, and that many pointers in their stored form.
	// A pointer to the next slot of a staged chunk makes that slot.
	opWrite
	// volume, first block, first block after, kind of pointer
	opClear
	// slab (0 for none), its record as bytes, and a list of staged chunks, each
	// an ID and a list of slots: number and stored length
	opPlace
	// region, its objectives as bytes
	opRegion
	// volume, and another whose tree it shares from now on
	opShare
	// two volumes that exchange their trees
	opSwap
	// 0, and a note of the pool as its catalog entry has it
	opNote
	// slab, its record as bytes: an object that is about to be sent
	opObject
	// volume, another volume, and a block whose range the first shares from now on
	opGraft
)

func appendID(b []byte, id pointer.ID) []byte {
	return fields.AppendInt(fields.AppendInt(b, id.Origin), id.Number)
}

func readID(in *fields.Reader) pointer.ID {
	return pointer.ID{Origin: uint32(in.Uint()), Number: in.Uint()}
}

func (j *journalState) begin(code opCode, subject uint64) []byte {
	j.appended++
	return fields.AppendInt(append(j.pending, byte(code)), subject)
}

func (j *journalState) logVolume(v *volume) {
	j.pending = fields.AppendBytes(j.begin(opVolume, v.id), v.encoded)
}

func (j *journalState) logDropVolume(v *volume) { j.pending = j.begin(opDropVolume, v.id) }

func (j *journalState) logRegion(r *region) {
	j.pending = fields.AppendBytes(j.begin(opRegion, uint64(r.id)), r.encoded)
}

func (j *journalState) logPair(code opCode, v, other *volume) {
	j.pending = fields.AppendInt(j.begin(code, v.id), other.id)
}

func (j *journalState) logGraft(v, from *volume, block int64) {
	j.logPair(opGraft, v, from)
	j.pending = fields.AppendInt(j.pending, block)
}

func (j *journalState) logNote(key string, value []byte) {
	j.pending = append(j.begin(opNote, 0), encodeNote(key, value)...)
}

func (j *journalState) logObject(s *chunkmap.Slab) {
	j.pending = fields.AppendBytes(j.begin(opObject, uint64(s.ID)), s.Encode())
}

func (j *journalState) logChunk(c *stagedChunk) {
	b := fields.AppendInt(j.begin(opChunk, uint64(c.id.Origin)), c.id.Number)
	j.pending = fields.AppendInt(fields.AppendInt(b, c.volume), c.region)
}

func (j *journalState) logWrite(v *volume, block int64, pointers []pointer.Pointer) {
	b := fields.AppendInt(fields.AppendInt(j.begin(opWrite, v.id), block), len(pointers))
	for _, p := range pointers {
		b = p.Append(b)
	}
	j.pending = b
}

func (j *journalState) logClear(v *volume, from, to int64, kind pointer.Kind) {
	j.pending = fields.AppendInt(fields.AppendInt(fields.AppendInt(j.begin(opClear, v.id), from), to), kind)
}

func (j *journalState) logPlace(s *chunkmap.Slab, moves []chunkmap.Move) {
	var b []byte
	if s == nil {
		b = fields.AppendBytes(j.begin(opPlace, 0), nil)
	} else {
		b = fields.AppendBytes(j.begin(opPlace, uint64(s.ID)), s.Encode())
		j.namesSlab = true
	}
	b = fields.AppendInt(b, len(moves))
	for _, move := range moves {
		b = fields.AppendInt(appendID(b, move.Chunk), len(move.Slots))
		for _, slot := range move.Slots {
			b = fields.AppendInt(fields.AppendInt(b, slot.Number), slot.Length)
		}
	}
	j.pending = b
}
