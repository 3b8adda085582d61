package main

import (
	"context"
	"fmt"
	"strings"
)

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
		c.seconds, c.rounds, c.workloads = 1, min(c.rounds, 3), []workload{workloads[0], workloads[1], workloads[2], workloads[4]}
		return reportThroughput(ctx, c, []*server{through, direct})
	})
}
