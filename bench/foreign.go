package main

import (
	"context"
	"fmt"
	"strings"
)

var foreignWorkloads = []workload{
	{"randread-4k-qd1", "--rw=randread --bs=4k --iodepth=1"},
	{"randread-4k-qd16", "--rw=randread --bs=4k --iodepth=16"},
	{"randread-4k-qd32", "--rw=randread --bs=4k --iodepth=32"},
	{"read-1m-qd1", "--rw=read --bs=1m --iodepth=1"},
	{"read-1m-qd8-foreign", "--rw=read --bs=1m --iodepth=8"},
	{"randwrite-4k-qd16", "--rw=randwrite --bs=4k --iodepth=16"},
	{"randwrite-4k-qd32", "--rw=randwrite --bs=4k --iodepth=32"},
}

// reportForeign measures a slow export by itself, and imported in place.
func reportForeign(ctx context.Context, c config) error {
	fmt.Println("A foreign LUN that adds 1 ms to a read and 5 ms to a write, through slabd and directly:")
	slow := func(name string) peer {
		return nbdkit(name, "--filter=delay", "rdelay=1ms", "wdelay=5ms", "--threads", "32")
	}
	// The two are alike, as the imported one must have no other user.
	return withServers(ctx, c, []peer{slow("direct"), slow("source"), slabd}, func(servers []*server) error {
		direct, source, through := servers[0], servers[1], servers[2]
		for _, s := range servers[:2] {
			if err := fill(ctx, c, s); err != nil {
				return err
			}
		}
		if err := through.admin(ctx, c, "foreign", "import", "lun", source.uri); err != nil {
			return err
		}
		through.uri = strings.TrimSuffix(through.uri, exportName) + "lun"
		// Destaging what a turn has written takes far longer than the turn.
		c.seconds, c.rounds, c.workloads = 1, min(c.rounds, 3), foreignWorkloads
		return reportThroughput(ctx, c, []*server{through, direct})
	})
}
