package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/slabd/slabd/internal/units"
	"github.com/slabd/slabd/server/api"
)

func (c *cli) rebuildRateCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "rebuild-rate [SIZE|auto]",
		Short: "Show or set how fast rebuilds and scrubs go",
		Long: `Show or set the bytes a second that rebuilding, moving, reshaping and scrubbing get,
from 1M. Under auto they go as fast as they can, but yield to hosts. The pool keeps
the setting.`,
		Example: `  slabd rebuild-rate 200M
  slabd rebuild-rate auto`,
		Args: operands,
		RunE: action(func(cmd *cobra.Command, args []string) error {
			rate, err := c.rebuildRate(cmd.Context(), args)
			if err != nil {
				return err
			}
			return show(c, rate, rateText(rate)+"\n")
		}),
	}
}

func (c *cli) rebuildRate(ctx context.Context, args []string) (rate api.RebuildRate, err error) {
	if len(args) == 0 {
		return c.client().RebuildRate(ctx)
	}
	if args[0] != "auto" {
		// 0 would read as a pause, and mean the opposite.
		if rate.BytesPerSecond, err = parseRate(args[0]); err != nil || rate.BytesPerSecond == 0 {
			return rate, usage(fmt.Errorf("%q is not a rate: write the size for a second, such as 200M, or auto", args[0]))
		}
	}
	return c.client().SetRebuildRate(ctx, rate)
}

func rateText(r api.RebuildRate) string {
	if r.BytesPerSecond == 0 {
		return "auto (yielding to hosts)"
	}
	return units.FormatSize(r.BytesPerSecond) + " a second"
}
