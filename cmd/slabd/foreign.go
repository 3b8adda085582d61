package main

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/slabd/slabd/internal/units"
	"github.com/slabd/slabd/server"
	"github.com/slabd/slabd/server/api"
)

// unprotected is what the user must know of data on a source.
const unprotected = "no parity or checksums of ours until it is migrated"

func (c *cli) foreignCommand() *cobra.Command {
	return group("foreign", "Serve other disks and arrays as volumes, in place, and migrate them",
		c.foreignImportCommand(), &cobra.Command{
			Use:        "list",
			SuggestFor: []string{"ls"},
			Short:      "List the sources, with their state",
			Long:       "List the sources. STAGED is what hosts have written that has yet to reach one.",
			Example:    "  slabd foreign list --json | jq '.[].staged_bytes'",
			Args:       operands,
			RunE:       query(c, (*api.Client).Sources, sourcesText),
		}, c.foreignDestageCommand(), c.foreignMigrateCommand(), c.foreignReleaseCommand(), c.foreignAcceptCommand())
}

func sourcesText(sources []api.Source) string {
	if len(sources) == 0 {
		return "No sources: import one with `slabd foreign import NAME SOURCE`.\n"
	}
	rows := [][]string{{"VOLUME", "SOURCE", "MODE", "SIZE", "STAGED", "STATE"}}
	for _, s := range sources {
		name := cmp.Or(s.Name, "(deleted; read by "+namesText(s.Dependents)+")")
		rows = append(rows, []string{name, s.Source, s.Mode, units.FormatSize(s.SizeBytes), units.FormatSize(s.StagedBytes), sourceStateText(s)})
	}
	return table(rows)
}

func sourceStateText(s api.Source) string {
	if s.Migrating {
		s.State += ", migrating"
	}
	return stateText(s.State, s.Problem)
}

// sourceLocation checks a source's path or URL, and makes every path in it absolute.
func sourceLocation(text string) (string, error) {
	if text == "" {
		return "", errors.New("the source is empty: write a path or a URL")
	}
	return server.DevicePath(text)
}

func (c *cli) foreignImportCommand() *cobra.Command {
	var spec api.SourceSpec
	cmd := &cobra.Command{
		Use:   "import NAME SOURCE",
		Short: "Make a volume of a disk, an image or a LUN, copying nothing",
		Long: `Make a volume of a raw image, a block device, nbd://HOST:PORT/EXPORT or
iscsi://HOST:PORT/IQN/LUN. Nothing is copied, and nobody else may write to it from now on.

In place, writes are staged in the pool and then destaged to the source, which stays a plain
disk. As an overlay, the source is never written, and new data stays in the pool.`,
		Example: `  slabd foreign import old /dev/sdx
  slabd foreign import vm nbd://10.0.0.7/vm --mode overlay
  slabd foreign import db 'iscsi://array/iqn.2010-01.com.example:db/1?chap-user=me&chap-secret-file=secret'`,
		Args: operands,
		RunE: action(func(cmd *cobra.Command, args []string) (err error) {
			spec.Name = args[0]
			spec.Source, err = sourceLocation(args[1])
			switch err := cmp.Or(checkObjectives(spec.Name, spec.Objectives), err); {
			case err != nil:
				return usage(err)
			case spec.Mode != api.InPlace && spec.Mode != api.Overlay:
				return usage(fmt.Errorf("--mode is %q: give in-place or overlay", spec.Mode))
			case cmd.Flags().Changed("sector") && spec.SectorBytes != 512 && spec.SectorBytes != 4096:
				return usage(fmt.Errorf("--sector is %d: give 512 or 4096", spec.SectorBytes))
			}
			s, err := c.client().ImportSource(cmd.Context(), spec)
			if err != nil {
				return err
			}
			return show(c, s, fmt.Sprintf("Imported %s as volume %s of %s (%s).\nIts data has %s.\n", s.Source, s.Name, units.FormatSize(s.SizeBytes), s.Mode, unprotected))
		}),
	}
	cmd.Flags().StringVar(&spec.Mode, "mode", api.InPlace, "how writes are kept: `in-place|overlay`")
	cmd.Flags().IntVar(&spec.SectorBytes, "sector", 0, "the logical sector size in `BYTES`: 512 or 4096 (default the source's own, or else 512)")
	objectiveFlags(cmd, &spec.Objectives)
	return cmd
}

func (c *cli) foreignAcceptCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "accept NAME [SOURCE]",
		Short: "Use a source that has changed or moved",
		Long: `A source that comes back with another size or identity is not used. This vouches that the
disk at its address, or at SOURCE, holds what it did. If it does not, the volume and its
snapshots show that disk's bytes, and staged writes overwrite it.

This asks first on a terminal, and needs --yes elsewhere.`,
		Example: "  slabd foreign accept db\n  slabd foreign accept db nbd://10.0.0.8/db",
		Args:    operands,
		RunE: action(func(cmd *cobra.Command, args []string) (err error) {
			var a api.Acceptance
			if len(args) > 1 {
				if a.Source, err = sourceLocation(args[1]); err != nil {
					return usage(err)
				}
			}
			v, err := c.lookUpForeign(cmd, args[0])
			if err != nil {
				return err
			}
			if err := c.confirm(fmt.Sprintf("take the disk at %s for the source of volume %q", cmp.Or(a.Source, v.Foreign.Source), v.Name)); err != nil {
				return err
			}
			s, err := c.client().AcceptSource(cmd.Context(), v.Name, a)
			if err != nil {
				return err
			}
			return show(c, s, fmt.Sprintf("Volume %s uses %s, which is %s.\n", v.Name, s.Source, sourceStateText(s)))
		}),
	}
}

// lookUpForeign is lookUpVolume for one that has a source.
func (c *cli) lookUpForeign(cmd *cobra.Command, name string) (api.VolumeDetail, error) {
	v, err := c.lookUpVolume(cmd, name)
	if err == nil && v.Foreign == nil {
		err = fmt.Errorf("volume %q has no foreign source: `slabd foreign list` shows those that have", name)
	}
	return v, err
}

// checkWritesBack refuses a volume whose writes do not go to a source.
func checkWritesBack(v api.VolumeDetail) error {
	switch s := v.Foreign; {
	case s == nil || s.Mode != api.InPlace || s.Name != v.Name:
		return fmt.Errorf("volume %q was not imported in place, so its source is never written: `slabd foreign migrate` or `slabd volume delete` lets go of that", v.Name)
	case s.Migrating:
		return errors.New("it is being migrated, and its source is written no more: end that with `slabd foreign migrate --stop`")
	}
	return nil
}
