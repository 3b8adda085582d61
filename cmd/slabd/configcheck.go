package main

import (
	"cmp"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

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
