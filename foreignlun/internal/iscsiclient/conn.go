// Package iscsiclient is a session with an iSCSI LUN: one connection, at error
// recovery level 0, with digests where the target has them.
package iscsiclient

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/slabd/slabd/foreignlun/internal/address"
	"github.com/slabd/slabd/foreignlun/internal/pipeline"
	"github.com/slabd/slabd/foreignlun/internal/source"
	"github.com/slabd/slabd/internal/iscsiwire"
)

const (
	maxRedirects = 4
	// retryLimit is how long a command is repeated while the target is busy.
	retryLimit = 10 * time.Second

	read10           = 0x28
	write10          = 0x2a
	synchronizeCache = 0x35
	read16           = 0x88
	write16          = 0x8a
	writeSame16      = 0x93
)

type conn struct {
	*session
	unit        unit
	name        string
	writable    bool
	description source.Description
}

// Dialer logs in to the LUN at an address. It reads the secrets anew each time.
// Its logins share an ISID, so the target ends one session when the next begins.
func Dialer(a address.Address, writable bool, network pipeline.Network) source.Dialer {
	isid := iscsiwire.ISID{0x80} // the random form
	rand.Read(isid[1:])
	return func(ctx context.Context) (source.Conn, error) {
		l, err := logIn(ctx, a, isid, network)
		if err != nil {
			return nil, err
		}
		c := &conn{session: newSession(l), name: fmt.Sprint(strings.ToLower(a.Name), "/", a.LUN), writable: writable}
		stop := context.AfterFunc(ctx, func() { c.End(errors.New("the target lets us log in and then does not answer")) })
		defer stop()
		// The unit attentions of a new session are old news.
		if c.unit, err = c.probe(func(failure) error { return nil }); err != nil {
			return nil, errors.Join(err, c.Close())
		}
		c.description = c.unit.Description
		c.description.Local, c.description.Peer = l.socket.LocalAddr(), l.socket.RemoteAddr()
		c.description.Place = a.PlaceAt(c.description.Peer.String())
		return c, nil
	}
}

func logIn(ctx context.Context, a address.Address, isid iscsiwire.ISID, network pipeline.Network) (*login, error) {
	ours, theirs, err := a.Accounts()
	if err != nil {
		return nil, err
	}
	for portal, redirects := a.Endpoint, 0; ; redirects++ {
		l := &login{address: a, isid: isid, ours: ours, theirs: theirs}
		if l.socket, err = network(ctx, a.Network, portal); err != nil {
			return nil, err
		}
		err = pipeline.Greet(ctx, l.socket, l.run)
		next, redirected := errors.AsType[moved](err)
		if !redirected || redirects == maxRedirects {
			return l, err
		}
		portal = string(next)
	}
}

func (c *conn) probe(heed func(failure) error) (unit, error) {
	p := prober{run: func(cmd *command) (int, error) { return c.persist(cmd, heed) }}
	return p.describe(c.name, c.writable)
}

// persist repeats a command through passing failures. heed hears of each, and may stop it.
func (c *conn) persist(cmd *command, heed func(failure) error) (int, error) {
	for pause, waited := time.Millisecond, time.Duration(0); ; pause = min(2*pause, time.Second/4) {
		n, err := c.execute(cmd)
		f, failed := errors.AsType[failure](err)
		if !failed {
			return n, err
		}
		if err := heed(f); err != nil {
			return 0, err
		}
		if waited += pause; !f.passing() || waited > retryLimit {
			return 0, f
		}
		time.Sleep(pause)
	}
}

func (c *conn) run(cmd *command) (int, error) {
	return c.persist(cmd, func(f failure) error {
		if err := c.endIfLossy(f); err != nil || f.key != unitAttention {
			return err
		}
		return c.recheck()
	})
}

// endIfLossy treats the loss of the unit's cache as that of the connection, which callers know how to face.
func (c *conn) endIfLossy(f failure) error {
	if f.losesWrites() {
		c.End(f)
	}
	return c.Err()
}

// recheck ends the session unless the unit is still the same.
func (c *conn) recheck() error {
	if now, err := c.probe(c.endIfLossy); err != nil {
		c.End(err)
	} else if now != c.unit {
		c.End(errors.New("the LUN has changed"))
	}
	return c.Err()
}

func (c *conn) Describe() *source.Description { return &c.description }

func (c *conn) cdb(short, long byte, offset, length int64) (cdb [16]byte) {
	lba, blocks := offset/c.unit.BlockBytes, length/c.unit.BlockBytes
	if cdb[0] = long; c.unit.long {
		be.PutUint64(cdb[2:], uint64(lba))
		be.PutUint32(cdb[10:], uint32(blocks))
	} else {
		cdb[0] = short
		be.PutUint32(cdb[2:], uint32(lba))
		be.PutUint16(cdb[7:], uint16(blocks))
	}
	return cdb
}

func (c *conn) Read(p []byte, offset int64) error {
	n, err := c.run(&command{cdb: c.cdb(read10, read16, offset, int64(len(p))), in: p})
	if err == nil && n < len(p) {
		return fmt.Errorf("the target calls a read done after %d of its %d bytes", n, len(p))
	}
	return err
}

func (c *conn) Write(p []byte, offset int64) error {
	cmd := command{cdb: c.cdb(write10, write16, offset, int64(len(p))), out: p, traits: pipeline.Changes}
	if c.unit.fua {
		cmd.cdb[1] = 0x08
	}
	_, err := c.run(&cmd)
	return err
}

func (c *conn) Zero(offset, length int64) error {
	if !c.unit.punches || c.unit.fua { // WRITE SAME has no FUA.
		return errors.ErrUnsupported
	}
	cmd := command{cdb: c.cdb(0, writeSame16, offset, length), out: make([]byte, c.unit.BlockBytes), traits: pipeline.Changes | pipeline.Slow}
	cmd.cdb[1] = 0x08 // UNMAP
	_, err := c.run(&cmd)
	return err
}

func (c *conn) Discard(offset, length int64) error { return c.Zero(offset, length) }

func (c *conn) Sync() error {
	if c.unit.noSync {
		return nil // It has no cache, or every write had FUA.
	}
	_, err := c.run(&command{cdb: [16]byte{synchronizeCache}, traits: pipeline.Slow})
	return err
}

func (c *conn) Holes(offset, _ int64) ([]source.Stretch, error) {
	if !c.unit.thin {
		return nil, nil
	}
	// The command takes no length, so few descriptors keep the target from mapping the whole LUN.
	cmd := command{cdb: [16]byte{0x9e, 0x12}, in: make([]byte, 8+64*16), traits: pipeline.Slow}
	lba := uint64(offset / c.unit.BlockBytes)
	be.PutUint64(cmd.cdb[2:], lba)
	be.PutUint32(cmd.cdb[10:], uint32(len(cmd.in)))
	n, err := c.run(&cmd)
	if err != nil {
		return nil, err
	}
	return stretchesOf(cmd.in[:n], lba, c.unit.BlockBytes), nil
}

// stretchesOf reads the answer to GET LBA STATUS as far as it goes on from lba without a gap.
func stretchesOf(b []byte, lba uint64, blockBytes int64) (stretches []source.Stretch) {
	const deallocated, anchored = 1, 2
	if len(b) < 8 {
		return nil
	}
	for b = b[8:max(8, min(len(b), 4+int(be.Uint32(b))))]; len(b) >= 16; b = b[16:] {
		start, blocks, state := be.Uint64(b), uint64(be.Uint32(b[8:])), b[12]&0xf
		if start > lba || start+blocks <= lba {
			break
		}
		stretches = append(stretches, source.Stretch{Length: int64(start+blocks-lba) * blockBytes, Hole: state == deallocated || state == anchored})
		lba = start + blocks
	}
	return stretches
}

// Check collects the unit attentions that no other command has met.
func (c *conn) Check() {
	if c.alerted.Swap(false) && c.recheck() != nil {
		return
	}
	_, err := c.run(&command{traits: pipeline.Aside}) // TEST UNIT READY
	if f, failed := errors.AsType[failure](err); failed && !f.passing() {
		c.End(f)
	}
}
