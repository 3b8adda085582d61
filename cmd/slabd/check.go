package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/slabd/slabd/internal/units"
	"github.com/slabd/slabd/server"
	"github.com/slabd/slabd/server/api"
)

func (c *cli) checkCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "check",
		Short: "Verify the pool, with the server stopped",
		Long: `Verify the catalog, the reference counts and every block's checksum, with the
server stopped. Damage that parity covers is repaired. Any other makes this fail.`,
		Example: "  slabd check --json | jq .problems",
		Args:    operands,
		RunE: action(func(cmd *cobra.Command, _ []string) error {
			ctx, stop := interruptible(cmd)
			defer stop()
			update, finish := progress("check")
			report, err := server.CheckPool(ctx, c.dir, warnings(), update)
			finish()
			if errors.Is(err, context.Canceled) {
				return errors.New("interrupted: the check did not finish")
			}
			if err != nil {
				return err
			}
			if err := show(c, report, reportText(report)); err != nil || len(report.Problems) == 0 {
				return err
			}
			return fmt.Errorf("the pool in %s has %s, the first being: %s", c.dir, count(len(report.Problems), "problem"), report.Problems[0])
		}),
	}
}

func reportText(r api.Report) string {
	text := fmt.Sprintf("Checked %s in %s of %s: %s repaired, %s lost.\n", units.FormatSize(r.CheckedBytes),
		count(r.Slabs, "slab"), count(r.Volumes, "volume"), units.FormatSize(r.RepairedBytes), units.FormatSize(r.LostBytes))
	if len(r.Problems) == 0 {
		return text + "No problems found.\n"
	}
	return text + "  " + strings.Join(r.Problems, "\n  ") + "\n"
}
