package main

import (
	"strings"

	"github.com/spf13/cobra"
)

// addHelp adds cobra's own commands, and gives an example to each command that only holds others.
func addHelp(root *cobra.Command) {
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	for _, cmd := range root.Commands() {
		switch cmd.Name() {
		case "help":
			standalone(cmd).Example = "  slabd help volume create"
			cmd.Args = func(_ *cobra.Command, args []string) error {
				if topic, rest, err := root.Find(args); err == nil && len(rest) > 0 && topic.HasSubCommands() {
					return chooseVerb(topic, rest)
				}
				return nil
			}
		case "completion":
			cmd.Args, cmd.RunE = cobra.ArbitraryArgs, chooseVerb
			for _, shell := range standalone(cmd).Commands() {
				shell.Example = map[string]string{
					"bash": "  source <(slabd completion bash)", "zsh": "  source <(slabd completion zsh)",
					"fish": "  slabd completion fish | source", "powershell": "  slabd completion powershell | Out-String | Invoke-Expression",
				}[shell.Name()]
			}
		}
		var examples []string
		for _, sub := range cmd.Commands() {
			first, _, _ := strings.Cut(sub.Example, "\n")
			examples = append(examples, first)
		}
		if len(examples) > 0 {
			cmd.Example = strings.Join(examples[:min(len(examples), 3)], "\n")
		}
	}
}
