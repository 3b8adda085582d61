package main

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/slabd/slabd/server"
	"github.com/slabd/slabd/server/api"
)

func (c *cli) volumeAllowCommand() *cobra.Command {
	var spec api.RuleSpec
	var secretFile, targetSecretFile string
	cmd := &cobra.Command{
		Use:   "allow NAME",
		Short: "Add a rule for who may attach a volume",
		Long: `Add a rule for who may attach a volume and its snapshots. A client must meet all of the
rule's conditions; a flag that is repeated is met by any one of its values.

A volume with no rules is open to this machine only. Once it has one, only clients that
match a rule get in, on this machine too, and the connections of others are ended.`,
		Example: `  slabd volume allow db --from 10.0.0.0/24
  slabd volume allow db --initiator iqn.2004-10.com.example:web1 --chap-user web1 --chap-secret-file web1.secret
  slabd volume allow db --tls-name backup.example.com --read-only`,
		Args: operands,
		RunE: action(func(cmd *cobra.Command, args []string) (err error) {
			if spec.CHAPSecret, err = readSecret(secretFile); err != nil {
				return fmt.Errorf("--chap-secret-file: %w", err)
			}
			if spec.TargetSecret, err = readSecret(targetSecretFile); err != nil {
				return fmt.Errorf("--target-chap-secret-file: %w", err)
			}
			if err := cmp.Or(server.CheckName(args[0]), server.CheckRule(spec)); err != nil {
				return usage(err)
			}
			change, err := c.client().Allow(cmd.Context(), args[0], spec)
			if err != nil {
				return err
			}
			text := fmt.Sprintf("Rule %d of volume %s gives %s access to clients %s.\n", change.Number, args[0], accessText(change.Terms), conditionsText(change.Terms))
			if change.RuleCount == 1 {
				text += "No other client may attach it, on this machine either.\n"
			}
			return show(c, change, text+endedText(change))
		}),
	}
	flags := cmd.Flags()
	flags.StringSliceVar(&spec.From, "from", nil, "clients in this network, as `CIDR`, or at this address")
	flags.StringSliceVar(&spec.Initiators, "initiator", nil, "the iSCSI initiator with this `IQN`")
	flags.StringVar(&spec.CHAPUser, "chap-user", "", "iSCSI initiators that log in with CHAP as `USER`")
	flags.StringVar(&secretFile, "chap-secret-file", "", "the `FILE` with that user's secret")
	flags.StringVar(&spec.TargetUser, "target-chap-user", "", "for mutual CHAP, the target answers as `USER`")
	flags.StringVar(&targetSecretFile, "target-chap-secret-file", "", "the `FILE` with the target's secret")
	flags.StringArrayVar(&spec.TLSNames, "tls-name", nil, "NBD clients whose certificate has this `NAME`, as its common or an alternative name")
	flags.BoolVar(&spec.ReadOnly, "read-only", false, "let them read, but not write")
	return cmd
}

func (c *cli) volumeRevokeCommand() *cobra.Command {
	return &cobra.Command{
		Use:        "revoke NAME RULE",
		SuggestFor: []string{"deny", "disallow"},
		Short:      "Remove a rule, and end the connections that relied on it",
		Long:       "Remove a rule, and end the connections that relied on it. `slabd volume show` numbers the rules.",
		Example:    "  slabd volume revoke db 2",
		Args:       operands,
		RunE: action(func(cmd *cobra.Command, args []string) error {
			if err := server.CheckName(args[0]); err != nil {
				return usage(err)
			}
			number, err := strconv.Atoi(args[1])
			if err != nil || number < 1 {
				return usage(fmt.Errorf("%q is not the number of a rule: `slabd volume show %s` gives them", args[1], args[0]))
			}
			change, err := c.client().Revoke(cmd.Context(), args[0], number)
			if err != nil {
				return err
			}
			text := fmt.Sprintf("Revoked rule %d of volume %s.\n", number, args[0])
			if change.RuleCount == 0 {
				text += "With no rules, it is open to every client on this machine, and to no other.\n"
			}
			return show(c, change, text+endedText(change))
		}),
	}
}

func endedText(change api.RuleChange) string {
	if change.Ended == 0 {
		return ""
	}
	return "Ended " + count(change.Ended, "connection") + ".\n"
}

func audienceText(v api.VolumeDetail) string {
	switch {
	case v.RulesProblem != "":
		return "nobody: " + v.RulesProblem
	case len(v.Rules) == 0:
		return "this machine only; `slabd volume allow` lets others in"
	}
	return "clients that match a rule"
}

func rulesText(rules []api.Rule) string {
	rows := [][]string{{"RULE", "ACCESS", "CLIENTS"}}
	for _, r := range rules {
		rows = append(rows, []string{strconv.Itoa(r.Number), accessText(r.Terms), conditionsText(r.Terms)})
	}
	return table(rows)
}

func accessText(t api.Terms) string {
	if t.ReadOnly {
		return "read-only"
	}
	return "read-write"
}

func conditionsText(t api.Terms) string {
	var conditions []string
	add := func(words string, values ...string) {
		if text := strings.Join(values, " or "); text != "" {
			conditions = append(conditions, words+" "+text)
		}
	}
	add("from", t.From...)
	add("named", t.Initiators...)
	add("with a certificate for", t.TLSNames...)
	add("with CHAP as", t.CHAPUser)
	add("answered as", t.TargetUser)
	return strings.Join(conditions, ", ")
}
