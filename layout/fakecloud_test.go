package layout

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/slabd/slabd/internal/simdev"
)

var errOutage = errors.New("the store cannot be reached")

// fakeCloud keeps objects in memory. It outlives the pools that use it, and its
// calls fail when their machine has no power.
type fakeCloud struct {
	mu      sync.Mutex
	machine *simdev.Machine
	objects map[uint64]*fakeObject // by the key in the locator
	keys    uint64
	// best is the account that Pack picks, or 0 if none takes objects.
	best   uint32
	down   bool
	terms  Terms
	kept   map[uint32]uint32 // the account of each backup
	during func()

	puts, gets, fetches int
	ahead               int
}

type fakeObject struct {
	account uint32
	chunks  []ObjectChunk
	blocks  [][]byte
}

func newFakeCloud(machine *simdev.Machine) *fakeCloud {
	return &fakeCloud{machine: machine, objects: map[uint64]*fakeObject{}, best: 1, terms: Terms{RepackBelow: 20}, kept: map[uint32]uint32{}}
}

// A locator is the object's key, and one more byte if it is borrowed.
func keyOf(o Object) uint64 { return binary.LittleEndian.Uint64(o.Locator) }

func borrowed(o Object) bool { return len(o.Locator) > 8 }

func (c *fakeCloud) borrow(o Object) (Object, error) {
	if len(o.Locator) < 8 {
		return o, errors.New("the locator has no key")
	}
	o.Locator = append(slices.Clone(o.Locator[:8]), 1)
	return o, nil
}

func (c *fakeCloud) Configured() bool { return true }

func (c *fakeCloud) Accepting() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.down || c.best == 0 {
		return errOutage
	}
	return nil
}

func (c *fakeCloud) Terms(o Object) Terms {
	c.mu.Lock()
	defer c.mu.Unlock()
	if borrowed(o) {
		return Terms{}
	}
	return c.terms
}

func (c *fakeCloud) Keeps(account, first, last uint32) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	for number, in := range c.kept {
		if in == account && first <= number && number <= last {
			return true
		}
	}
	return false
}

// call runs a request. The power may fail before it takes effect, or before its answer comes.
func (c *fakeCloud) call(request func() error) error {
	if c.during != nil {
		c.during()
	}
	if err := c.machine.Step(); err != nil {
		return err
	}
	c.mu.Lock()
	err := errOutage
	if !c.down {
		err = request()
	}
	c.mu.Unlock()
	return errors.Join(err, c.machine.Step())
}

func (c *fakeCloud) Pack(id uint64, account uint32, chunks []ObjectChunk) (Object, func(context.Context) error, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if account == 0 {
		if account = c.best; account == 0 {
			return Object{}, nil, errOutage
		}
	}
	o := &fakeObject{account: account}
	for _, chunk := range chunks {
		for i, b := range chunk.Blocks {
			n := len(o.blocks)
			chunk.Blocks[i].Extent = Extent{Offset: uint32(n / 8 * 1000), Length: 1000, Index: uint8(n % 8), Count: 8}
			o.blocks = append(o.blocks, slices.Clone(b.Data))
		}
		chunk.Blocks = slices.Clone(chunk.Blocks)
		for i := range chunk.Blocks {
			chunk.Blocks[i].Data = o.blocks[len(o.blocks)-len(chunk.Blocks)+i]
		}
		o.chunks = append(o.chunks, chunk)
	}
	c.keys++
	key := c.keys
	return Object{id, account, int64(len(o.blocks)) * blockBytes, binary.LittleEndian.AppendUint64(nil, key)}, func(context.Context) error {
		return c.call(func() error {
			c.objects[key] = o
			c.puts++
			return nil
		})
	}, nil
}

func (c *fakeCloud) find(o Object) (*fakeObject, error) {
	if found := c.objects[keyOf(o)]; found != nil {
		return found, nil
	}
	return nil, fmt.Errorf("key %d: %w", keyOf(o), ErrObjectLost)
}

func (c *fakeCloud) Read(o Object, blocks []ObjectBlock) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.down {
		return errOutage
	}
	c.gets++
	found, err := c.find(o)
	for i := 0; i < len(blocks) && err == nil; i++ {
		e := blocks[i].Extent
		copy(blocks[i].Data, found.blocks[int(e.Offset)/1000*8+int(e.Index)])
	}
	return err
}

func (c *fakeCloud) ReadAhead(_ Object, first, last Extent) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.ahead += int(last.Offset-first.Offset)/1000*8 + int(last.Index) - int(first.Index) + 1
	return true
}

func (c *fakeCloud) Fetch(_ context.Context, o Object) (chunks []ObjectChunk, err error) {
	err = c.call(func() error {
		c.fetches++
		found, err := c.find(o)
		if err == nil {
			chunks = slices.Clone(found.chunks)
		}
		return err
	})
	return chunks, err
}

func (c *fakeCloud) Delete(_ context.Context, objects []Object) (gone []uint64, err error) {
	for i := 0; i < len(objects) && err == nil; i++ {
		err = c.call(func() error {
			if !borrowed(objects[i]) {
				delete(c.objects, keyOf(objects[i]))
			}
			return nil
		})
		if err == nil {
			gone = append(gone, objects[i].ID)
		}
	}
	return gone, err
}
