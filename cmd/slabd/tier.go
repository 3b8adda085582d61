package main

import (
	"context"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/slabd/slabd/server"
	"github.com/slabd/slabd/server/api"
)

func (c *cli) tierCommand() *cobra.Command {
	var to api.Move
	return c.withJob(&cobra.Command{
		Use:        "tier VOL ssd|hdd|cloud",
		SuggestFor: []string{"recall"},
		Short:      "Move a volume to a tier now",
		Long: `Move a volume and its snapshots to a tier, while hosts stay attached. They stay there for the
volume's cooling time, or a day if that is 0, and then its policy applies again.

Blocks that another volume shares and needs on a faster tier are left there, and so are
those on a foreign source: see "slabd foreign migrate".`,
		Example: "  slabd tier archive cloud\n  slabd tier db ssd",
	}, func(ctx context.Context, args []string) (api.Job, error) {
		if err := server.CheckName(args[0]); err != nil {
			return api.Job{}, usage(err)
		}
		if to.Tier = args[1]; !slices.Contains([]string{"ssd", "hdd", "cloud"}, to.Tier) {
			return api.Job{}, usage(fmt.Errorf("%q is no tier: write ssd, hdd or cloud", to.Tier))
		}
		return c.client().MoveVolume(ctx, args[0], to)
	}, func(job api.Job) error {
		return show(c, job, fmt.Sprintf("Moved volume %s to %s; `slabd volume show %[1]s` says until when.\n", job.Subject, to.Tier))
	})
}
