package main

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/slabd/slabd/internal/units"
	"github.com/slabd/slabd/server"
	"github.com/slabd/slabd/server/api"
)

func (c *cli) cloudCommand() *cobra.Command {
	return group("cloud", "Manage the object stores that take cold data and backups",
		c.cloudAddCommand(), &cobra.Command{
			Use:        "list",
			SuggestFor: []string{"ls"},
			Short:      "List the accounts, best first, with their state and usage",
			Long:       "List the accounts, best first. Requests are counted from the server's start. --json has every setting.",
			Example:    "  slabd cloud list --json | jq '.[].requests'",
			Args:       operands,
			RunE:       query(c, (*api.Client).Accounts, accountsText),
		}, c.cloudSetCommand(), c.cloudRemoveCommand(), c.cloudRotateCommand(),
		c.cloudPoolsCommand(), c.cloudClearCommand(), c.cloudClaimCommand())
}

func accountsText(accounts []api.Account) string {
	if len(accounts) == 0 {
		return "No accounts: add one with `slabd cloud add NAME URL`.\n"
	}
	rows := [][]string{{"ACCOUNT", "URL", "PRIORITY", "USED", "DEAD", "OBJECTS", "GETS", "PUTS", "STATE"}}
	for _, a := range accounts {
		used := units.FormatSize(a.UsedBytes)
		if a.CapacityBytes > 0 {
			used = shareText(a.UsedBytes, a.CapacityBytes)
		}
		rows = append(rows, []string{
			a.Name, a.URL, strconv.Itoa(a.Priority), used, units.FormatSize(a.GarbageBytes), strconv.Itoa(a.Objects),
			strconv.FormatInt(a.Requests.Gets, 10), strconv.FormatInt(a.Requests.Puts, 10), stateText(a.State, a.Problem),
		})
	}
	return table(rows)
}

// accountFlags gives a command the flags that fill in changes.
func accountFlags(cmd *cobra.Command, changes *api.AccountChanges) {
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.Func("endpoint", "the `URL` of an S3 server other than AWS", into(&changes.Endpoint, verbatim))
	flags.Func("region", "the bucket's `REGION`", into(&changes.Region, verbatim))
	flags.Func("profile", "use this `PROFILE` of the server's AWS configuration", into(&changes.Profile, verbatim))
	flags.Func("key-file", "the `FILE` with the master key", into(&changes.KeyFile, keyPath))
	flags.Func("capacity", "store at most `SIZE` there; 0 or off is no limit", into(&changes.CapacityBytes, limit(units.ParseSize)))
	flags.Func("priority", "the account with the lowest `N` is used first (100 at first)", into(&changes.Priority, whole(0, 1<<30)))
	flags.Func("retention", "keep dead objects and deleted backups for `DURATION` (24h at first)", into(&changes.RetentionSeconds, parseSeconds))
	flags.Func("repack-below", "repack an object that is less than `PERCENT` live; 0 never does (20 at first)", into(&changes.RepackBelow, parsePercent))
	flags.Func("max-upload", "upload at most `SIZE` a second; 0 or off is no limit", into(&changes.UploadBytesPerSecond, limit(parseRate)))
	flags.Func("read-back", "read each upload back, or else believe the store's checksum: `on|off` (on at first)", into(&changes.ReadBack, parseSwitch))
}

var storeURLSyntax = regexp.MustCompile(`^(?i:s3://[^/]|file:///)`)

// checkStoreURL refuses what has the form of no account's URL. It does not repeat the text, which may hold a secret.
func checkStoreURL(url string) error {
	if storeURLSyntax.MatchString(url) {
		return nil
	}
	return usage(errors.New("the URL must be s3://bucket/prefix or file:///path; an S3 server's address goes in --endpoint"))
}

func (c *cli) cloudAddCommand() *cobra.Command {
	var spec api.AccountSpec
	cmd := &cobra.Command{
		Use:   "add NAME URL",
		Short: "Add an S3 bucket or a directory as an account",
		Long: `Add s3://bucket/prefix or file:///path as an account, once the server has written, read
and deleted there. Credentials, region and endpoint follow the AWS SDK's usual chain, in
the environment of the server.

All that is uploaded is encrypted under the master key in --key-file: by default that of
the other accounts, or DIR/master.key. A missing file is created. Keep a copy elsewhere,
as nothing in the bucket can be read without it.`,
		Example: `  slabd cloud add aws s3://my-bucket/slabd --key-file /srv/keys/master.key
  slabd cloud add ceph s3://cold --endpoint https://rgw.example.com --capacity 50T`,
		Args: operands,
		RunE: action(func(cmd *cobra.Command, args []string) error {
			if err := server.CheckName(args[0]); err != nil {
				return usage(err)
			}
			if err := checkStoreURL(args[1]); err != nil {
				return err
			}
			spec.Name, spec.URL = args[0], &args[1]
			a, err := c.client().AddAccount(cmd.Context(), spec)
			if err != nil {
				return err
			}
			warn(a.Warnings...)
			return show(c, a, fmt.Sprintf("Added account %s at %s.\n", a.Name, a.URL))
		}),
	}
	accountFlags(cmd, &spec.AccountChanges)
	cmd.Flags().BoolVar(&spec.Beside, "beside", false, "share a prefix with backups that the key does not open")
	return cmd
}

func (c *cli) cloudSetCommand() *cobra.Command {
	var changes api.AccountChanges
	cmd := &cobra.Command{
		Use:   "set NAME",
		Short: "Change an account's settings",
		Long: `Change the settings that are given, and leave the others. A new place must hold the pool's
objects already, and a new --key-file the same key: "slabd cloud rotate-key" changes that.`,
		Example: "  slabd cloud set aws --max-upload 50M --retention 2d",
		Args:    operands,
		RunE: action(func(cmd *cobra.Command, args []string) error {
			if err := server.CheckName(args[0]); err != nil {
				return usage(err)
			}
			if changes == (api.AccountChanges{}) {
				return usage(errors.New("nothing to set: give a flag, such as --capacity"))
			}
			if changes.URL != nil {
				if err := checkStoreURL(*changes.URL); err != nil {
					return err
				}
			}
			a, err := c.client().SetAccount(cmd.Context(), args[0], changes)
			if err != nil {
				return err
			}
			return show(c, a, fmt.Sprintf("Changed account %s, which is %s.\n", a.Name, stateText(a.State, a.Problem)))
		}),
	}
	cmd.Flags().Func("url", "the `URL` at which the same objects are now", into(&changes.URL, verbatim))
	accountFlags(cmd, &changes)
	return cmd
}

func (c *cli) cloudRemoveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:        "remove NAME",
		SuggestFor: []string{"rm", "delete"},
		Short:      "Empty an account and take it out of the pool",
		Long: `Move an account's live data to the other accounts, or else to the devices, and delete its
objects. Its backups stay in the bucket, and can be restored.`,
		Example: "  slabd cloud remove aws",
	}
	abandon := cmd.Flags().Bool("abandon", false, "leave its store as it is; that need not work, unless it has the only copy of something")
	return c.withJob(cmd, named(func(ctx context.Context, name string) (api.Job, error) {
		return c.client().RemoveAccount(ctx, name, *abandon)
	}), func(job api.Job) error { return show(c, job, "Removed account "+job.Subject+".\n") })
}
