package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/slabd/slabd/raid"
	"github.com/slabd/slabd/server/api"
)

func (c *cli) reshapeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "reshape",
		Short: "Change the pool's parity and width, online",
		Long: `Rewrite the pool's data in a new shape, while it is served. With one flag, the other
number is kept if that makes sense. With neither, the shape is the one that
"slabd pool create" would give these devices.`,
		Example: "  slabd device add /dev/sd[c-g] && slabd reshape --data 4 --parity 2",
	}
	flags := cmd.Flags()
	parity := flags.Int("parity", 0, "survive the loss of `M` devices, 0 to 3")
	data := flags.Int("data", 0, "put `K` data slices in a parity group; 1 is a mirror")
	return c.withJob(cmd, func(ctx context.Context, _ []string) (api.Job, error) {
		if err := checkShapeFlags(cmd, *data, *parity); err != nil {
			return api.Job{}, err
		}
		var shape api.Shape
		if flags.Changed("parity") {
			shape.Parity = parity
		}
		if flags.Changed("data") {
			shape.Data = data
		}
		return c.client().Reshape(ctx, shape)
	}, func(job api.Job) error {
		status, err := c.client().Status(cmd.Context())
		if err != nil {
			return err
		}
		return show(c, job, "All data has the new shape.\n\n"+tiersText(status.Tiers))
	})
}

func checkShapeFlags(cmd *cobra.Command, data, parity int) error {
	switch {
	case parity < 0 || parity > raid.MaxParity:
		return usage(fmt.Errorf("--parity is %d: give 0 to %d", parity, raid.MaxParity))
	case data < 1 && cmd.Flags().Changed("data"):
		return usage(fmt.Errorf("--data is %d: give at least 1", data))
	}
	return nil
}
