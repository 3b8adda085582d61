package layout

import (
	"context"
	"errors"
	"time"
)

// ErrObjectLost is the kind of error for an object that its store has lost or altered.
var ErrObjectLost = errors.New("the object is missing or altered")

// MaxObjectBlocks is the most blocks that an object is asked to hold.
const MaxObjectBlocks = 2048

// Cloud is a place outside the pool's devices that holds slabs, as objects.
// Its methods are called concurrently. Those that do not wait may be called
// under the pool's lock, so they must not call the pool, or wait for anybody who does.
//
// The pool decides what goes there and when. It records an object durably
// before it is sent, points at it only after send has succeeded, and verifies
// every block that comes back.
type Cloud interface {
	// Configured reports whether there is an account. It does not wait.
	Configured() bool
	// Accepting is nil if objects can be sent now, and otherwise says why not. It does not wait.
	Accepting() error
	// Terms are those that apply to an object. It does not wait.
	Terms(Object) Terms
	// Keeps reports whether an account has, or is being given, a backup with a
	// number from first to last. It does not wait.
	Keeps(account uint32, first, last uint32) bool

	// Pack makes an object of the chunks for an account, or with 0 for the best one,
	// and sets each block's Extent. It sends nothing: send does, and succeeds only
	// once the stored copy has been verified. send is not called if the pool fails first.
	Pack(id uint64, account uint32, chunks []ObjectChunk) (o Object, send func(context.Context) error, err error)
	// Read fills each block's Data from its Extent. The blocks are in order of
	// Extent.Offset, and may repeat. It retries up to a deadline of its own.
	Read(o Object, blocks []ObjectBlock) error
	// ReadAhead says that the blocks with these two extents, and those between
	// them, are about to be read. It does not wait, and reports whether it had room.
	ReadAhead(o Object, first, last Extent) bool
	// Fetch reads a whole object.
	Fetch(context.Context, Object) ([]ObjectChunk, error)
	// Delete returns the IDs of the objects that are gone now, or were already,
	// or are only borrowed and so need no deleting.
	Delete(context.Context, []Object) (gone []uint64, err error)
}

// Terms say how an account's objects are looked after.
type Terms struct {
	// Retention is how long an object is kept after its last block has died.
	Retention time.Duration
	// RepackBelow is the live share, in percent, under which an object is repacked.
	RepackBelow int
}

// Object is a slab in a Cloud.
type Object struct {
	// ID is the slab's, which is never reused.
	ID uint64
	// Account is the Cloud's number for the account that has it, from 1.
	Account   uint32
	SizeBytes int64
	// Locator is all else that the Cloud needs to find and open the object, as a
	// restored one has another ID. It stays in memory, so it should be short.
	Locator []byte
}

// ObjectChunk is the part of a chunk that an object holds.
type ObjectChunk struct {
	Origin     uint32
	Number     uint64
	Volume     uint64
	Generation uint32
	Blocks     []ObjectBlock // in order of slot
}

// ObjectBlock is a slot's block.
type ObjectBlock struct {
	Slot uint16
	// Block is the place in the volume that the slot was written for.
	Block    int64
	Checksum uint64
	Extent   Extent
	// Data is 4 KiB.
	Data []byte
}

// Extent is where a block lies in an object: at an Index among the Count blocks,
// up to 8, of the group that is stored in Length bytes from Offset, below 64 MiB.
type Extent struct {
	Offset       uint32
	Length       uint16
	Index, Count uint8
}
