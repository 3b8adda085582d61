package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/slabd/slabd/server/api"
)

// cli holds the flags that every command takes.
type cli struct {
	dir, config string
	dirFlag     *pflag.Flag
	json, yes   bool
}

func (c *cli) rootCommand() *cobra.Command {
	cobra.EnableCommandSorting = false
	root := group("slabd", "Serve thin, crash-safe volumes over NBD and iSCSI from a pool of files or disks",
		c.serveCommand(), c.statusCommand(), c.topCommand(), c.volumeCommand(), c.snapshotCommand(), c.cloneCommand(),
		c.attachHelpCommand(), c.tierCommand(), c.cloudCommand(), c.backupCommand(), c.foreignCommand(),
		c.poolCommand(), c.deviceCommand(), c.reshapeCommand(), c.scrubCommand(), c.rebuildRateCommand(),
		c.jobsCommand(), c.waitCommand(), c.gcCommand(), c.checkCommand(), c.configCommand(), standalone(c.versionCommand()))
	root.Example = `  slabd serve --volume disk0=10G     # the default pool, with one volume
  slabd volume create db 100G        # in another terminal
  slabd status`
	c.addVersionFlag(root)
	root.SilenceErrors, root.SilenceUsage = true, true

	flags := root.PersistentFlags()
	flags.StringVar(&c.dir, "dir", defaultDir(), "use `DIR` as the state directory; or set SLABD_DIR")
	flags.StringVar(&c.config, "config", "", "read the configuration from `FILE`; or set SLABD_CONFIG")
	flags.BoolVar(&c.json, "json", false, "print one JSON value")
	flags.BoolVarP(&c.yes, "yes", "y", false, "do not ask before destroying data")
	c.dirFlag = flags.Lookup("dir")
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		if cmd.HasSubCommands() || cmd.Name() == cobra.ShellCompRequestCmd {
			return nil
		}
		return c.findDir()
	}
	root.AddCommand(manCommand())
	c.addCompletion(root)
	addHelp(root)
	return root
}

// standalone marks a command that needs no state directory, or finds it by itself.
func standalone(cmd *cobra.Command) *cobra.Command {
	cmd.PersistentPreRun = func(*cobra.Command, []string) {}
	return cmd
}

func (c *cli) client() *api.Client { return api.NewClient(c.dir) }

// group is a command that only holds others. Left to itself, cobra would answer
// an unknown verb with the help and success.
func group(name, short string, commands ...*cobra.Command) *cobra.Command {
	g := &cobra.Command{Use: name, Short: short, Args: cobra.ArbitraryArgs, RunE: chooseVerb, SuggestionsMinimumDistance: 2}
	g.FParseErrWhitelist.UnknownFlags = true // they belong to the mistyped verb
	g.AddCommand(commands...)
	return g
}

// chooseVerb refuses a group's arguments, which begin with none of its commands.
func chooseVerb(g *cobra.Command, args []string) error {
	var names []string
	for _, cmd := range g.Commands() {
		if cmd.IsAvailableCommand() {
			names = append(names, cmd.Name())
		}
	}
	hint := "choose from " + strings.Join(names, ", ")
	if len(args) == 0 {
		return errors.New("a command is missing: " + hint)
	}
	if near := g.SuggestionsFor(args[0]); len(near) > 0 {
		hint = "did you mean " + strings.Join(near, " or ") + "?"
	}
	return fmt.Errorf("unknown command %q: %s", args[0], hint)
}

// operands checks the arguments against the words after the verb in a command's
// Use, of which the last may end in "..." or be optional, in brackets.
func operands(cmd *cobra.Command, args []string) error {
	want := strings.Fields(cmd.Use)[1:]
	switch {
	case len(args) < len(want) && !strings.HasPrefix(want[len(args)], "["):
		return fmt.Errorf("missing %s", strings.Join(want[len(args):], " and "))
	case len(args) > len(want) && !strings.HasSuffix(cmd.Use, "..."):
		return fmt.Errorf("unexpected argument %q: `%s` takes %s", args[len(want)], cmd.Name(), cmp.Or(strings.Join(want, " "), "none"))
	}
	return nil
}

// optional gives an argument that may have been left out.
func optional(args []string, i int) string {
	if i < len(args) {
		return args[i]
	}
	return ""
}

// interruptible returns a context that Ctrl-C and SIGTERM end.
func interruptible(cmd *cobra.Command) (context.Context, context.CancelFunc) {
	return signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
}
