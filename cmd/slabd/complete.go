package main

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/slabd/slabd/cmd/slabd/internal/settings"
	"github.com/slabd/slabd/server/api"
)

// completionPatience is how long a shell may hang on a key.
const completionPatience = 2 * time.Second

// lister asks the server for the names of one kind of thing.
type lister func(*api.Client, context.Context) ([]string, error)

func namesFrom[T any](list func(*api.Client, context.Context) ([]T, error), name func(T) string) lister {
	return func(client *api.Client, ctx context.Context) (names []string, err error) {
		items, err := list(client, ctx)
		for _, item := range items {
			names = append(names, name(item))
		}
		return names, err
	}
}

// listerFor knows what a word of a command's Use stands for. It is nil for a new name, a size and the like.
func listerFor(cmd *cobra.Command, word string) lister {
	volumes := lister((*api.Client).VolumeNames)
	accounts := namesFrom((*api.Client).Accounts, func(a api.Account) string { return a.Name })
	noun := cmd.Parent().Name()
	isNew := slices.Contains([]string{"create", "add", "import"}, cmd.Name())
	switch {
	case word == "VOL", word == "VOL[@SNAP", strings.HasPrefix(word, "VOL@") && isNew:
		return volumes
	case strings.HasPrefix(word, "VOL@"):
		return (*api.Client).SnapshotNames
	case word == "ACCOUNT":
		return accounts
	case isNew || word != "NAME" && word != "OLD" && word != "PATH":
		return nil
	}
	return map[string]lister{
		"volume": volumes, "cloud": accounts,
		"foreign": namesFrom((*api.Client).Sources, func(s api.Source) string { return s.Name }),
		"device":  namesFrom((*api.Client).Devices, func(d api.Device) string { return d.Path }),
	}[noun]
}

// addCompletion teaches the shell the arguments and flags of a command and of all under it.
func (c *cli) addCompletion(cmd *cobra.Command) {
	for _, sub := range cmd.Commands() {
		c.addCompletion(sub)
	}
	if cmd.HasSubCommands() {
		return
	}
	cmd.ValidArgsFunction = c.completeOperand
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		kind, _ := pflag.UnquoteUsage(f)
		words := append(map[string][]string{
			"tiering": {"auto", "local", "ssd", "snapshot-only", "cloud"}, "sector": {"512", "4096"},
		}[f.Name], f.Annotations[settings.Choices]...)
		if strings.Contains(kind, "|") {
			words = strings.Split(kind, "|")
		}
		if kind == "" || kind == "FILE" {
			return
		}
		// This fails only for a flag that is unknown, or has been here before.
		_ = cmd.RegisterFlagCompletionFunc(f.Name, func(cmd *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
			if f.Name == "account" {
				return c.lookUp(cmd, listerFor(cmd, "ACCOUNT"), typed), cobra.ShellCompDirectiveNoFileComp
			}
			return startingWith(words, typed), cobra.ShellCompDirectiveNoFileComp
		})
	})
}

func (c *cli) completeOperand(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
	words := strings.Fields(cmd.Use)[1:]
	if len(args) >= len(words) && !strings.HasSuffix(cmd.Use, "...") {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	word := strings.Trim(words[min(len(args), len(words)-1)], "[].")
	list := listerFor(cmd, word)
	switch {
	case word == "VOL[@SNAP" && strings.Contains(typed, "@"):
		list = (*api.Client).SnapshotNames
	case word == "VOL@SNAP" && cmd.Name() == "create":
		names := c.lookUp(cmd, list, typed)
		for i := range names {
			names[i] += "@"
		}
		return names, cobra.ShellCompDirectiveNoFileComp | cobra.ShellCompDirectiveNoSpace
	case list != nil:
	case slices.Contains([]string{"DEVICES", "PATH", "SOURCE", "FILE"}, word), word == "NEW" && cmd.Name() == "replace":
		return nil, cobra.ShellCompDirectiveDefault
	default:
		literal := slices.DeleteFunc(strings.Split(word, "|"), func(w string) bool { return w != strings.ToLower(w) })
		return startingWith(literal, typed), cobra.ShellCompDirectiveNoFileComp
	}
	return c.lookUp(cmd, list, typed), cobra.ShellCompDirectiveNoFileComp
}

// lookUp offers nothing if there is no server to ask: an error would garble the line that is being typed.
func (c *cli) lookUp(cmd *cobra.Command, list lister, typed string) []string {
	ctx, cancel := context.WithTimeout(cmd.Context(), completionPatience)
	defer cancel()
	if c.findDir() != nil {
		return nil
	}
	names, _ := list(c.client(), ctx)
	return startingWith(names, typed)
}

func startingWith(words []string, prefix string) []string {
	return slices.DeleteFunc(slices.Clone(words), func(word string) bool { return !strings.HasPrefix(word, prefix) })
}
