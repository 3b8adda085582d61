package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/slabd/slabd/server/api"
)

func (c *cli) cloneCommand() *cobra.Command {
	var spec api.CloneSpec
	cmd := &cobra.Command{
		Use:   "clone VOL@SNAP NAME",
		Short: "Make a writable volume from a snapshot",
		Long: `Make a writable volume that begins as a snapshot is, and shares its blocks. It has the
objectives of the snapshot's volume, but for those given, and none of its rules.
The snapshot and its volume may be deleted at any time.`,
		Example: "  slabd clone db@monday db-test --max-iops 1000",
		Args:    operands,
		RunE: action(func(cmd *cobra.Command, args []string) error {
			if err := checkSnapshotNames(args[0]); err != nil {
				return err
			}
			spec.Name = args[1]
			if err := checkObjectives(spec.Name, spec.Objectives); err != nil {
				return usage(err)
			}
			v, err := c.client().Clone(cmd.Context(), args[0], spec)
			if err != nil {
				return err
			}
			return show(c, v, fmt.Sprintf("Cloned %s as volume %s.\n", args[0], v.Name))
		}),
	}
	objectiveFlags(cmd, &spec.Objectives)
	return cmd
}
