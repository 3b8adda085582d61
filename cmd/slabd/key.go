package main

import (
	"errors"
	"fmt"
	"path/filepath"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/slabd/slabd/server/api"
)

// keyPath makes a key file's path absolute, as the server has another working directory.
func keyPath(text string) (string, error) {
	path, err := filepath.Abs(text)
	if err == nil && (text == "" || !utf8.ValidString(path)) {
		err = errors.New("write the path of a file, in UTF-8")
	}
	return path, err
}

// keyFlag gives a command a --key-file that fills in key.
func keyFlag(cmd *cobra.Command, key *api.Key, help string) {
	cmd.Flags().Func("key-file", help, func(text string) (err error) {
		key.KeyFile, err = keyPath(text)
		return err
	})
}

const otherKeyHelp = "the `FILE` with the master key of the other pool, if that is not this pool's"

func (c *cli) cloudRotateCommand() *cobra.Command {
	var key api.Key
	cmd := &cobra.Command{
		Use:   "rotate-key",
		Short: "Change the master key",
		Long: `Put every account under the master key in --key-file, which is created if it is missing.
No data is uploaded again. From then on all backups, older ones too, need the new key.`,
		Example: "  slabd cloud rotate-key --key-file /srv/keys/2027.key",
		Args:    operands,
		RunE: action(func(cmd *cobra.Command, _ []string) error {
			if key.KeyFile == "" {
				return usage(errors.New("missing --key-file: name the file of the new key"))
			}
			r, err := c.client().RotateKey(cmd.Context(), key)
			if err != nil {
				return err
			}
			warn(r.Warnings...)
			return show(c, r, fmt.Sprintf("Every account is under the key in %s.\n", r.KeyFile))
		}),
	}
	keyFlag(cmd, &key, "the `FILE` with the new master key")
	return cmd
}
