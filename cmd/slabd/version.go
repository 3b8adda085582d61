package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/slabd/slabd/server"
)

func (c *cli) versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "version",
		Short:   "Show the version of this program and of its on-disk format",
		Example: "  slabd version --json",
		Args:    operands,
		RunE:    action(c.showVersion),
	}
}

func (c *cli) showVersion(*cobra.Command, []string) error {
	v := server.Version()
	return show(c, v, fmt.Sprintf("slabd %s, on-disk format %d, built with %s\n", v.Version, v.Format, v.Go))
}

// addVersionFlag stands in for cobra's own --version, which ignores --json.
func (c *cli) addVersionFlag(root *cobra.Command) {
	asked := root.Flags().BoolP("version", "v", false, "show the version")
	root.RunE = func(cmd *cobra.Command, args []string) error {
		if *asked {
			return action(c.showVersion)(cmd, args)
		}
		return chooseVerb(cmd, args)
	}
}
