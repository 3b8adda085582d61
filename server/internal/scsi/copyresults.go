package scsi

import (
	"math"
	"sync"
)

type copyResult struct {
	running  bool
	segments uint16
	bytes    int64
	outcome  outcome
}

// copyResults holds a nexus's latest copy under each list ID.
type copyResults struct {
	mu   sync.Mutex
	byID map[byte]*copyResult
}

// begin reports false if the ID is in use.
func (rs *copyResults) begin(id byte) bool {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	if r := rs.byID[id]; r != nil && r.running {
		return false
	}
	if rs.byID == nil {
		rs.byID = map[byte]*copyResult{}
	}
	rs.byID[id] = &copyResult{running: true}
	return true
}

// update reports false if there is no such copy.
func (rs *copyResults) update(id byte, edit func(*copyResult)) bool {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	r := rs.byID[id]
	if r != nil {
		edit(r)
	}
	return r != nil
}

func (c *Command) namedCopy() (result copyResult, err error) {
	if !c.nexus.copies.update(c.cdb[2], func(r *copyResult) { result = *r }) {
		err = badCDB(2)
	}
	return result, err
}

func (c *Command) copyStatus([]byte) error {
	r, err := c.namedCopy()
	if err != nil {
		return err
	}
	const running, succeeded, failed, inKiB = 0, 1, 2, 1
	state := byte(succeeded)
	if r.running {
		state = running
	} else if r.outcome.status != Good {
		state = failed
	}
	b := be.AppendUint16([]byte{3: 8, 4: state}, r.segments)
	if r.bytes > math.MaxUint32 {
		return c.reply(be.AppendUint32(append(b, inKiB), uint32(r.bytes>>10)))
	}
	return c.reply(be.AppendUint32(append(b, 0), uint32(r.bytes)))
}

func (c *Command) copyFailure([]byte) error {
	r, err := c.namedCopy()
	if err != nil {
		return err
	}
	if r.outcome.status == Good {
		return c.reply(make([]byte, 4))
	}
	b := []byte{56: byte(r.outcome.status), 59: 0}
	if r.outcome.status == CheckCondition {
		b = r.outcome.appendSense(b, false)
	}
	b[3], b[59] = byte(len(b)-4), byte(len(b)-60)
	return c.reply(b)
}
