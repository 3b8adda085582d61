package main

import (
	"errors"
	"fmt"
)

// baseMiB is what slabd may keep resident beyond its cache.
const baseMiB = 512

// reportMemory covers all that the server has done since it started.
func reportMemory(c config, s *server) error {
	peak, err := peakResidentBytes(s.cmd.Process.Pid)
	if err != nil {
		return err
	}
	bound := int64(c.cacheMiB + baseMiB)
	fmt.Printf("slabd's peak resident memory: %d MiB, of %d MiB allowed (--cache + %d MiB)\n\n", peak/mib, bound, baseMiB)
	if peak > bound*mib {
		return errors.New("slabd is over its bound")
	}
	return nil
}
