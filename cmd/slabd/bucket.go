package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/slabd/slabd/server"
	"github.com/slabd/slabd/server/api"
)

// accountIn gives the account that the arguments begin with, or else the pool's only one.
func (c *cli) accountIn(cmd *cobra.Command, args []string) (string, error) {
	if len(args) > 0 {
		return args[0], usage(server.CheckName(args[0]))
	}
	accounts, err := c.client().Accounts(cmd.Context())
	switch {
	case err != nil:
		return "", err
	case len(accounts) == 0:
		return "", errors.New("the pool has no cloud account: add one with `slabd cloud add`")
	case len(accounts) > 1:
		return "", usage(errors.New("there are several accounts: name one"))
	}
	return accounts[0].Name, nil
}

func (c *cli) cloudPoolsCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "pools [NAME]",
		Short:   "List the pools that share an account's bucket",
		Example: "  slabd cloud pools aws",
		Args:    operands,
		RunE: action(func(cmd *cobra.Command, args []string) error {
			account, err := c.accountIn(cmd, args)
			if err != nil {
				return err
			}
			pools, err := c.client().BucketPools(cmd.Context(), account)
			if err != nil {
				return err
			}
			rows := [][]string{{"POOL", "BACKUPS", "LAST ACTIVE", ""}}
			for _, p := range pools {
				active, note := "-", ""
				if !p.LastActive.IsZero() {
					active = timeText(p.LastActive)
				}
				if p.Own {
					note = "this pool"
				} else if p.Clearing {
					note = "being cleared away"
				}
				rows = append(rows, []string{p.ID, strconv.Itoa(p.Backups), active, note})
			}
			return show(c, pools, table(rows))
		}),
	}
}

func (c *cli) cloudClearCommand() *cobra.Command {
	var clearing api.Clearing
	cmd := &cobra.Command{
		Use:   "clear NAME POOL",
		Short: "Delete what a dead pool has left in an account",
		Long: `Delete the backups, objects and pins of another pool, which is gone for good, after ten
minutes and the retention time. What a restored volume still reads is spared, and a pool
that turns out to be running calls this off. A pool that is only switched off, or cut off
from the store, for all that time loses its tiered data.

This asks first on a terminal, and needs --yes elsewhere.`,
		Example: "  slabd cloud pools aws\n  slabd cloud clear aws 5f0c6a…",
		Args:    operands,
		RunE: action(func(cmd *cobra.Command, args []string) error {
			account, err := c.accountIn(cmd, args)
			if err != nil {
				return err
			}
			clearing.Pool = args[1]
			if err := c.confirm(fmt.Sprintf("delete all backups and tiered data of pool %q in account %q", clearing.Pool, account)); err != nil {
				return err
			}
			e, err := c.client().ClearPool(cmd.Context(), account, clearing)
			if err != nil {
				return err
			}
			return show(c, e, expiryText("Pool "+clearing.Pool, e))
		}),
	}
	keyFlag(cmd, &clearing.Key, otherKeyHelp)
	return cmd
}

func expiryText(subject string, e api.Expiry) string {
	if e.Done {
		return subject + " is deleted.\n"
	}
	text := subject + " is being deleted."
	if time.Now().Before(e.After) {
		text += " Its objects stay until " + timeText(e.After) + "."
	}
	if len(e.PinnedBy) > 0 {
		text += " What restored volumes read stays for as long as they do, in pool " + strings.Join(e.PinnedBy, " and ") + "."
	}
	return text + "\n"
}

func (c *cli) cloudClaimCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "claim [NAME]",
		Short: "Declare that no copy of this pool uses an account",
		Long: `A pool that finds that a copy of itself has used an account deletes nothing there. This
declares that no copy is in use, so that deleting resumes. It also takes up an account
whose store has been emptied.

This asks first on a terminal, and needs --yes elsewhere.`,
		Example: "  slabd cloud claim aws",
		Args:    operands,
		RunE: action(func(cmd *cobra.Command, args []string) error {
			account, err := c.accountIn(cmd, args)
			if err != nil {
				return err
			}
			if err := c.confirm(fmt.Sprintf("claim account %q, and delete there what only a copy of this pool needs", account)); err != nil {
				return err
			}
			a, err := c.client().ClaimAccount(cmd.Context(), account)
			if err != nil {
				return err
			}
			return show(c, a, fmt.Sprintf("Claimed account %s, which is %s.\n", a.Name, stateText(a.State, a.Problem)))
		}),
	}
}
