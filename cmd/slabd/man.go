package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// manCommand is for packaging. Cobra's own generator would add a Markdown and a YAML library to the binary.
func manCommand() *cobra.Command {
	return standalone(&cobra.Command{
		Use:     "man DIR",
		Hidden:  true,
		Short:   "Write a manual page for each command",
		Example: "  slabd man /usr/local/share/man/man1",
		Args:    operands,
		RunE: action(func(cmd *cobra.Command, args []string) error {
			if err := os.MkdirAll(args[0], 0o755); err != nil {
				return err
			}
			return writeManPages(cmd.Root(), args[0])
		}),
	})
}

func writeManPages(cmd *cobra.Command, dir string) error {
	for _, sub := range cmd.Commands() {
		if sub.IsAvailableCommand() {
			if err := writeManPages(sub, dir); err != nil {
				return err
			}
		}
	}
	return os.WriteFile(filepath.Join(dir, pageName(cmd)+".1"), []byte(manPage(cmd)), 0o644)
}

func pageName(cmd *cobra.Command) string { return strings.ReplaceAll(cmd.CommandPath(), " ", "-") }

func manPage(cmd *cobra.Command) string {
	var page strings.Builder
	// add writes requests, with the texts escaped.
	add := func(format string, texts ...string) {
		escaped := make([]any, len(texts))
		for i, text := range texts {
			escaped[i] = roff(text)
		}
		fmt.Fprintf(&page, format+"\n", escaped...)
	}
	synopsis := cmd.UseLine()
	if cmd.HasSubCommands() {
		synopsis = cmd.CommandPath() + " COMMAND [flags]"
	}
	add(".TH %s 1 \"\" slabd\n.ad l\n.nh", strings.ToUpper(pageName(cmd)))
	add(".SH NAME\n%s \\- %s\n.SH SYNOPSIS\n\\fB%s\\fR", pageName(cmd), cmd.Short, synopsis)
	add(".SH DESCRIPTION\n%s", strings.TrimSpace(cmp.Or(cmd.Long, cmd.Short+".")))
	if cmd.HasSubCommands() {
		add(".SH COMMANDS")
	}
	for _, sub := range cmd.Commands() {
		if sub.IsAvailableCommand() {
			add(".TP\n\\fB%s\\fR(1)\n%s", pageName(sub), sub.Short)
		}
	}
	add(".SH OPTIONS")
	for _, flags := range []*pflag.FlagSet{cmd.LocalFlags(), cmd.InheritedFlags()} {
		flags.VisitAll(func(f *pflag.Flag) {
			kind, text := pflag.UnquoteUsage(f)
			switch {
			case f.Name == "dir": // whoever reads this is not who built it
				text += fmt.Sprintf(" (default %s for root, and ~/.local/share/slabd for others)", rootDir)
			case strings.Trim(f.DefValue, "[0]") != "" && f.DefValue != "false":
				text += " (default " + f.DefValue + ")"
			}
			add(".TP\n\\fB\\-\\-%s\\fR \\fI%s\\fR\n%s", f.Name, kind, text)
		})
	}
	add(".SH EXAMPLES\n.nf\n%s\n.fi", strings.ReplaceAll(strings.TrimSpace(cmd.Example), "\n  ", "\n"))
	add(".SH EXIT STATUS\n0 if done, 1 if failed, and 2 for wrong usage.\n.SH SEE ALSO")
	if cmd.HasParent() {
		add("\\fB%s\\fR(1),", pageName(cmd.Parent()))
	}
	add("/usr/share/doc/slabd/README.md")
	return page.String()
}

var roffEscapes = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "`", `\(ga`, "~", `\(ti`, "\n.", "\n\\&.")

// roff gives ASCII, which is all that troff reads.
func roff(text string) string {
	var ascii strings.Builder
	for _, r := range roffEscapes.Replace("\n" + text)[1:] {
		if r < utf8.RuneSelf {
			ascii.WriteRune(r)
		} else {
			fmt.Fprintf(&ascii, `\[u%04X]`, r)
		}
	}
	return ascii.String()
}
