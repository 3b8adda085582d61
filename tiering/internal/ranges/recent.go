package ranges

import (
	"sync"

	"github.com/slabd/slabd/tiering/internal/object"
)

// recentGroups come to 4 MiB.
const recentGroups = 128

var buffers = sync.Pool{New: func() any { return new(object.Buffer) }}

type groupID struct {
	object Object
	offset uint32
}

// recent holds the groups that were opened last, for readers of a block at a time.
type recent struct {
	blocks map[groupID][]byte
	ring   [recentGroups]struct {
		id   groupID
		room *object.Buffer
	}
	next int
}

// find returns nil, or blocks that are valid until the next add.
func (c *recent) find(id groupID) []byte { return c.blocks[id] }

// add takes over the buffer that the blocks lie in.
func (c *recent) add(id groupID, blocks []byte, room *object.Buffer) {
	if c.blocks == nil {
		c.blocks = map[groupID][]byte{}
	}
	if c.blocks[id] != nil {
		buffers.Put(room)
		return
	}
	oldest := &c.ring[c.next]
	c.next = (c.next + 1) % recentGroups
	if oldest.room != nil {
		delete(c.blocks, oldest.id)
		buffers.Put(oldest.room)
	}
	oldest.id, oldest.room, c.blocks[id] = id, room, blocks
}
