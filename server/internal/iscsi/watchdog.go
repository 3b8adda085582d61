package iscsi

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/slabd/slabd/internal/iscsiwire"
	"github.com/slabd/slabd/server/internal/link"
)

// watch starts the connection's watchdog. stop ends it, and says why it hung up, if it did.
func (c *conn) watch() (stop func() error) {
	var running sync.WaitGroup
	var verdict error
	ctx, cancel := context.WithCancel(context.Background())
	running.Go(func() {
		if verdict = c.patrol(ctx, &running); verdict != nil {
			hangUp(c.socket)
		}
	})
	return func() error {
		cancel()
		hung := time.AfterFunc(c.server.limits.grace, func() { hangUp(c.socket) }) // a ping may be stuck
		defer hung.Stop()
		running.Wait()
		return verdict
	}
}

// lull counts the checks in a row at which a counter has stood still.
type lull struct {
	seen   uint32
	checks int
}

func (l *lull) check(now uint32, matters bool) int {
	if l.checks++; now != l.seen || !matters {
		*l = lull{seen: now}
	}
	return l.checks
}

func (c *conn) patrol(ctx context.Context, pings *sync.WaitGroup) error {
	stall := c.server.limits.stall
	ticker := time.NewTicker(stall / link.ChecksPerStall)
	defer ticker.Stop()
	var silence, drought lull
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
		}
		silent := silence.check(c.pdus.Load(), true)
		switch {
		case c.out.progress.Stalled(true):
			return fmt.Errorf("it took no replies for %v", stall)
		case drought.check(c.inflow.Load(), c.isOwedData()) == link.ChecksPerStall:
			return fmt.Errorf("it sent none of the data that it owed for %v", stall)
		case silent == 2*link.ChecksPerStall:
			return fmt.Errorf("it was silent for %v", 2*stall)
		case silent == link.ChecksPerStall && c.nexus != nil:
			pings.Go(c.ping)
		}
	}
}

func (c *conn) isOwedData() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.ContainsFunc(c.tasks, func(t *task) bool { return t.inflow.open && !t.aborted })
}

// ping asks for a NOP-Out. Any PDU will do, so its tag need not be remembered.
func (c *conn) ping() {
	h := iscsiwire.NewHeader(iscsiwire.NOPIn, iscsiwire.Final, iscsiwire.NoTag)
	h.Set(iscsiwire.TransferTag, 0)
	c.out.mu.Lock()
	defer c.out.mu.Unlock()
	c.out.put(&h, nil)
	c.out.write(nil)
}
