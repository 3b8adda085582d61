package iscsiclient

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/slabd/slabd/foreignlun/internal/pipeline"
	"github.com/slabd/slabd/foreignlun/internal/source"
)

var be = binary.BigEndian

var errNoUnit = errors.New("the target has no such LUN")

// unit is what a logical unit says of itself.
type unit struct {
	source.Description
	// long says that it knows the commands of 16 bytes.
	long bool
	// thin says that blocks that are not mapped read as zeros, and punches that WRITE SAME unmaps them.
	thin, punches bool
	// noSync says that it lacks SYNCHRONIZE CACHE, and fua that every write has to pass its cache instead.
	noSync, fua bool
}

// prober asks a unit about itself. It keeps the first failure.
type prober struct {
	run func(*command) (int, error)
	err error
}

// ask returns the answer to a command, or nil if the unit does not know it.
func (p *prober) ask(cdb [16]byte, room int) []byte {
	if p.err != nil {
		return nil
	}
	c := command{cdb: cdb, in: make([]byte, room)}
	n, err := p.run(&c)
	if f, failed := errors.AsType[failure](err); failed && f.key == illegalRequest && f.code != noSuchUnit {
		return nil
	}
	p.err = err
	return c.in[:n]
}

// padded lets fields be read from an answer that may be short.
func padded(b []byte) []byte { return append(b, make([]byte, 64)...) }

// page returns a page of vital product data, with its header.
func (p *prober) page(code byte) []byte {
	const room = 1024
	b := p.ask([16]byte{0x12, 1, code, room >> 8}, room)
	if len(b) < 4 || b[1] != code {
		return nil
	}
	return b[:min(len(b), 4+int(be.Uint16(b[2:])))]
}

func (p *prober) describe(name string, writable bool) (u unit, err error) {
	standard := p.ask([16]byte{0x12, 4: 36}, 36)
	switch {
	case p.err != nil:
		return u, p.err
	case len(standard) == 0 || standard[0]>>5 != 0:
		return u, errNoUnit
	case standard[0] != 0:
		return u, fmt.Errorf("the LUN is no disk, but of SCSI type %02xh: a controller often has LUN 0, and disks begin at 1", standard[0])
	}
	p.ask([16]byte{}, 0) // TEST UNIT READY
	if err := p.measure(&u); err != nil {
		return u, err
	}
	u.Identity = designator(p.page(0x83))
	// tgt makes up names from its own numbering, so they recur on every host.
	if u.Unique = u.Identity != "" && !bytes.HasPrefix(padded(standard)[8:], []byte("IET ")); !u.Unique {
		u.Identity = strings.TrimSpace(u.Identity + " at " + name)
	}
	p.readLimits(&u)
	if writable {
		err = p.checkWrites(&u)
	}
	if p.err != nil {
		return u, p.err
	}
	return u, err
}

func (p *prober) measure(u *unit) error {
	var last uint64
	if b := p.ask([16]byte{0x9e, 0x10, 13: 32}, 32); len(b) >= 12 {
		const mappedOnDemand, readsZeros = 0x80, 0x40
		last, u.BlockBytes, u.long = be.Uint64(b), int64(be.Uint32(b[8:])), true
		u.thin = padded(b)[14]&(mappedOnDemand|readsZeros) == mappedOnDemand|readsZeros
	} else if b = p.ask([16]byte{0x25}, 8); len(b) == 8 && be.Uint32(b) != math.MaxUint32 {
		last, u.BlockBytes = uint64(be.Uint32(b)), int64(be.Uint32(b[4:]))
	}
	switch {
	case p.err != nil:
		return p.err
	case u.BlockBytes == 0 || last >= 1<<50:
		return pipeline.Violation("no valid capacity")
	case u.BlockBytes != 512 && u.BlockBytes != 4096:
		return fmt.Errorf("its sectors have %d bytes, and only 512 and 4096 are supported", u.BlockBytes)
	}
	u.SizeBytes = int64(last+1) * u.BlockBytes
	return nil
}

func (p *prober) readLimits(u *unit) {
	listed := p.page(0)
	optional := func(code byte) []byte {
		if len(listed) > 4 && slices.Contains(listed[4:], code) {
			return padded(p.page(code))
		}
		return padded(nil)
	}
	within := func(blocks uint64, most int64) int64 {
		if blocks == 0 || blocks > uint64(most/u.BlockBytes) {
			return most
		}
		return int64(blocks) * u.BlockBytes
	}
	limits := optional(0xb0)
	u.TransferBytes = within(uint64(be.Uint32(limits[8:])), source.MaxTransferBytes)
	u.ClearBytes = within(be.Uint64(limits[36:]), source.MaxClearBytes)
	u.Rotational = be.Uint16(optional(0xb1)[4:]) > 0x400
	u.punches = u.thin && optional(0xb2)[5]&0x40 != 0
}

func (p *prober) checkWrites(u *unit) error {
	const cachingPage, writeProtected, knowsFUA, cacheEnabled = 0x08, 0x80, 0x10, 0x04
	var flags byte
	var page []byte
	if b := p.ask([16]byte{0x1a, 0x08, cachingPage, 4: 255}, 255); len(b) >= 4 {
		flags, page = b[2], b[min(len(b), 4+int(b[3])):]
	} else if b = p.ask([16]byte{0x5a, 0x08, cachingPage, 8: 255}, 255); len(b) >= 8 {
		flags, page = b[3], b[min(len(b), 8+int(be.Uint16(b[6:]))):]
	}
	if flags&writeProtected != 0 {
		return source.ErrReadOnly
	}
	// Only trying tells. One block is named, so that it need not take long.
	u.noSync = p.ask([16]byte{synchronizeCache, 8: 1}, 0) == nil && p.ask([16]byte{synchronizeCache}, 0) == nil
	writesThrough := len(page) > 2 && page[0]&0x3f == cachingPage && page[2]&cacheEnabled == 0
	if u.fua = u.noSync && !writesThrough; u.fua && flags&knowsFUA == 0 {
		return source.ErrNoFlush
	}
	return nil
}

// designator gives the best of the names that page 83h has for the logical unit itself.
func designator(page []byte) (best string) {
	const vendorID, eui, naa, scsiName, uuid = 1, 2, 3, 8, 10
	kinds := []byte{vendorID, scsiName, eui, uuid, naa}
	prefixes := []string{"t10", "name", "eui", "uuid", "naa"}
	bestRank := -1
	for b := page[min(len(page), 4):]; len(b) >= 4 && len(b) >= 4+int(b[3]); b = b[4+int(b[3]):] {
		rank, value := slices.Index(kinds, b[1]&0x3f), b[4:][:b[3]] // A port's or a target's has higher bits.
		if rank < 0 || len(value) == 0 {
			continue
		}
		// Neither the choice nor the spelling depends on the order in the page.
		if name := fmt.Sprintf("%s.%x", prefixes[rank], value); rank > bestRank || rank == bestRank && name > best {
			best, bestRank = name, rank
		}
	}
	return best
}
