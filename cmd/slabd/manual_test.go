package main

import (
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/slabd/slabd/cmd/slabd/internal/settings"
)

func readText(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func visit(cmd *cobra.Command, see func(*cobra.Command)) {
	see(cmd)
	for _, sub := range cmd.Commands() {
		visit(sub, see)
	}
}

var invocation = regexp.MustCompile(`(?m)(?:^ *|&& |sudo )slabd ([^|&#\n]*)`)

// checkInvocations wants every command and flag that some shell text gives to slabd to exist.
func checkInvocations(t *testing.T, where, text string) {
	t.Helper()
	root := new(cli).rootCommand()
	for _, match := range invocation.FindAllStringSubmatch(text, -1) {
		words := strings.Fields(match[1])
		cmd, _, err := root.Find(words)
		if err != nil || cmd.HasSubCommands() {
			t.Errorf("%s: there is no command for %q", where, match[0])
			continue
		}
		for _, word := range words {
			if name, isFlag := strings.CutPrefix(word, "--"); isFlag && name != "help" && cmd.Flag(name) == nil {
				t.Errorf("%s: %q has no flag %s", where, match[0], word)
			}
		}
	}
}

func TestEveryCommandIsExplained(t *testing.T) {
	reference := readText(t, "../../docs/commands.md")
	visit(new(cli).rootCommand(), func(cmd *cobra.Command) {
		path := cmd.CommandPath()
		if cmd.Short == "" || !strings.Contains(cmd.Example, path) {
			t.Errorf("%s lacks a summary or an example", path)
		}
		checkInvocations(t, "the example of "+path, cmd.Example)
		if !cmd.IsAvailableCommand() || cmd.HasSubCommands() || cmd.Parent().Name() == "completion" {
			return
		}
		if !strings.Contains(reference, "`"+strings.TrimPrefix(path, "slabd ")) {
			t.Errorf("docs/commands.md lacks %s", path)
		}
	})
}

func TestTheManualsCommandsAndLinksExist(t *testing.T) {
	pages, err := filepath.Glob("../../docs/*.md")
	if err != nil {
		t.Fatal(err)
	}
	block, link := regexp.MustCompile("(?s)```sh\n.*?```"), regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`)
	for _, page := range append(pages, "../../README.md") {
		text := readText(t, page)
		checkInvocations(t, page, strings.Join(block.FindAllString(text, -1), "\n"))
		for _, match := range link.FindAllStringSubmatch(text, -1) {
			target := page
			if match[1] != "" {
				target = filepath.Join(filepath.Dir(page), match[1])
			}
			heading := regexp.MustCompile(`(?mi)^#+ ` + strings.ReplaceAll(regexp.QuoteMeta(match[2]), "-", `\W+`) + `\W*$`)
			if _, err := os.Stat(target); err != nil || match[2] != "" && !heading.MatchString(readText(t, target)) {
				t.Errorf("%s: %s leads nowhere", page, match[0])
			}
		}
	}
}

func TestEverySettingIsExplained(t *testing.T) {
	uncommented := regexp.MustCompile(`(?m)^#([a-z])`).ReplaceAllString(readText(t, "../../deploy/slabd.toml"), "$1")
	c, o := new(cli), newOptions()
	c.rootCommand()
	c.config = filepath.Join(t.TempDir(), "slabd.toml")
	if err := os.WriteFile(c.config, []byte(uncommented), 0o600); err != nil {
		t.Fatal(err)
	}
	t.Setenv("SLABD_DIR", "")
	o.flags.VisitAll(func(f *pflag.Flag) { t.Setenv(settings.Variable(f.Name), "") })
	if _, err := c.configure(o); err != nil {
		t.Fatal(err)
	}
	reference := readText(t, "../../docs/configuration.md")
	o.flags.VisitAll(func(f *pflag.Flag) {
		if o.origins[f.Name] == settings.FromDefault || !strings.Contains(reference, "`"+f.Name+"`") {
			t.Errorf("deploy/slabd.toml or docs/configuration.md lacks %s", f.Name)
		}
		if hasDefault := f.DefValue != "" && f.DefValue != "[]" && f.Name != "dir"; hasDefault && f.Value.String() != f.DefValue {
			t.Errorf("deploy/slabd.toml gives %s for %s, whose default is %s", f.Value, f.Name, f.DefValue)
		}
	})
}

// No test runs Docker, so this holds its files to the program and to each other.
func TestContainerFilesNameWhatExists(t *testing.T) {
	dockerfile, compose := readText(t, "../../deploy/Dockerfile"), readText(t, "../../deploy/compose.yaml")
	c, o := new(cli), newOptions()
	c.rootCommand()
	c.config = os.DevNull
	variables := regexp.MustCompile(`(SLABD_\w+)=(\S+)`).FindAllStringSubmatch(dockerfile, -1)
	for _, v := range variables {
		t.Setenv(v[1], v[2])
	}
	if _, err := c.configure(o); err != nil {
		t.Fatal(err)
	}
	for _, v := range variables {
		if !slices.Contains(slices.Collect(maps.Values(o.origins)), v[1]) {
			t.Errorf("%s is no setting", v[1])
		}
	}
	for _, address := range []string{o.config.NBD.Address, o.config.ISCSI.Address, o.config.HTTP.Address} {
		if !strings.Contains(compose, "127.0.0.1"+address+address) {
			t.Errorf("the Compose file does not publish %s", address)
		}
	}
	mounts := regexp.MustCompile(`[ "]\./([\w/.]+):`).FindAllStringSubmatch(compose, -1)
	for _, mount := range mounts {
		if _, err := os.Stat("../../deploy/" + mount[1]); err != nil {
			t.Error(err)
		}
	}
	if len(mounts) == 0 || !strings.Contains(compose, ":"+o.config.Dir+`"`) {
		t.Errorf("the Compose file mounts %q, and must keep %s", mounts, o.config.Dir)
	}
}
