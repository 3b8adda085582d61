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
"slabd pool create" would give these devices, with no less parity than now.`,
		Example: "  slabd device add /dev/sd[c-g] && slabd reshape --data 4 --parity 2",
	}
	readShape := shapeFlags(cmd, "", "")
	return c.withJob(cmd, func(ctx context.Context, _ []string) (api.Job, error) {
		shape, err := readShape()
		if err != nil {
			return api.Job{}, usage(err)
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

// shapeFlags gives a command --data and --parity, with a note on the default of each, and returns what reads them.
func shapeFlags(cmd *cobra.Command, dataNote, parityNote string) func() (api.Shape, error) {
	var s api.Shape
	cmd.Flags().Func("data", "put `K` data slices in a parity group, 1 to 16; 1 is a mirror"+dataNote, into(&s.Data, parseWhole))
	cmd.Flags().Func("parity", "survive the loss of `M` devices, 0 to 3"+parityNote, into(&s.Parity, parseWhole))
	return func() (api.Shape, error) {
		switch {
		case s.Parity != nil && (*s.Parity < 0 || *s.Parity > raid.MaxParity):
			return s, fmt.Errorf("--parity is %d: give 0 to %d", *s.Parity, raid.MaxParity)
		case s.Data != nil && (*s.Data < 1 || *s.Data > raid.MaxData):
			return s, fmt.Errorf("--data is %d: give 1 to %d", *s.Data, raid.MaxData)
		}
		return s, nil
	}
}
