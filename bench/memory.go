package main

import (
	"context"
	"errors"
	"fmt"
)

// baseMiB is what slabd may keep resident beyond its cache.
const baseMiB = 512

// reportMemory covers the fill and the sections before it.
func reportMemory(_ context.Context, c config, servers []*server) error {
	peak, err := peakResidentBytes(servers[0].cmd.Process.Pid)
	if err != nil {
		return err
	}
	bound := int64(c.cacheMiB + baseMiB)
	fmt.Printf("slabd's peak resident memory: %d MiB, of %d MiB allowed (--cache + %d MiB)\n", peak/mib, bound, baseMiB)
	if peak > bound*mib {
		return errors.New("slabd is over its bound")
	}
	return nil
}
