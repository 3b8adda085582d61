package main

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/slabd/slabd/cmd/slabd/internal/settings"
)

const rootDir = "/var/lib/slabd"

var errNoDir = errors.New("no state directory: name one with --dir or SLABD_DIR")

// userPath is root's path, or else one under an XDG directory. It is empty for a user with no home.
func userPath(rootPath, variable, underHome, name string) string {
	if os.Geteuid() == 0 {
		return rootPath
	}
	if base := os.Getenv(variable); filepath.IsAbs(base) {
		return filepath.Join(base, name)
	}
	if home := os.Getenv("HOME"); home != "" {
		return filepath.Join(home, underHome, name)
	}
	return ""
}

func defaultDir() string { return userPath(rootDir, "XDG_DATA_HOME", ".local/share", "slabd") }

func defaultConfig() string {
	return userPath("/etc/slabd/slabd.toml", "XDG_CONFIG_HOME", ".config", "slabd/slabd.toml")
}

// configFile reads the file that was named, or else the default one. That alone may be missing, and is then nil.
func (c *cli) configFile() (*settings.File, error) {
	if path := cmp.Or(c.config, os.Getenv("SLABD_CONFIG")); path != "" {
		return settings.Read(path)
	}
	file, err := settings.Read(defaultConfig())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return file, err
}

// configure completes and checks the server's settings, and returns the path of their file, if there is one.
func (c *cli) configure(o *options) (path string, err error) {
	file, err := c.configFile()
	if err != nil {
		return "", err
	}
	if err := o.complete(c, file); err != nil {
		return "", err
	}
	if file != nil {
		path = file.Path
	}
	return path, o.check()
}

// findDir settles the state directory of a command that has no other settings.
// The file is read only if it has a say, so that a mistake in it need not keep anybody from a running server.
func (c *cli) findDir() error {
	if dir := os.Getenv(settings.Variable("dir")); !c.dirFlag.Changed && dir != "" {
		c.dir = dir
	} else if !c.dirFlag.Changed {
		file, err := c.configFile()
		if err != nil {
			return err
		}
		return newOptions().complete(c, file)
	}
	if c.dir == "" {
		return errNoDir
	}
	return nil
}

// checkedConfig is what `config check` prints.
type checkedConfig struct {
	File     string    `json:"file,omitempty"`
	Settings []setting `json:"settings"`
}

type setting struct {
	Name   string `json:"name"`
	Value  string `json:"value"`
	Origin string `json:"origin"`
}

func (c *cli) configCommand() *cobra.Command {
	return group("config", "Check the configuration file", standalone(&cobra.Command{
		Use:        "check [FILE]",
		SuggestFor: []string{"show", "validate"},
		Short:      "Check the configuration, and show where each setting comes from",
		Long: `Check the configuration file, the environment, and the certificates and token that they
name, and show the settings that "slabd serve" would have. Nothing is started or changed.

The file is TOML, and its keys are the flags of "slabd serve". By default it is
/etc/slabd/slabd.toml for root, and ~/.config/slabd/slabd.toml for others.`,
		Example: "  slabd config check\n  slabd config check new.toml",
		Args:    operands,
		RunE: action(func(_ *cobra.Command, args []string) error {
			c.config = cmp.Or(optional(args, 0), c.config)
			o := newOptions()
			path, err := c.configure(o)
			if err != nil {
				return err
			}
			if err := o.config.CheckFiles(); err != nil {
				return o.locate(err)
			}
			checked, rows := checkedConfig{File: path}, [][]string{{"KEY", "VALUE", "FROM"}}
			o.flags.VisitAll(func(f *pflag.Flag) {
				s := setting{f.Name, f.Value.String(), o.origins[f.Name]}
				if list, isList := f.Value.(pflag.SliceValue); isList {
					s.Value = strings.Join(list.GetSlice(), ",")
				}
				checked.Settings, rows = append(checked.Settings, s), append(rows, []string{s.Name, cmp.Or(s.Value, "-"), s.Origin})
			})
			verdict := path + " is valid."
			if path == "" {
				verdict = "There is no " + cmp.Or(defaultConfig(), "configuration file") + ", and none is needed."
			}
			return show(c, checked, table(rows)+"\n"+verdict+"\n")
		}),
	}))
}
