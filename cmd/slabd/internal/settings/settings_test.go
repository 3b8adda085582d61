package settings

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/spf13/pflag"
)

// apply gives the values that follow from a file and flags, with DIR for the file's directory.
func apply(t testing.TB, content string, args ...string) (string, error) {
	t.Helper()
	dir := t.TempDir()
	path := filepath.Join(dir, "a.toml")
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	name, key := flags.String("name", "none", ""), flags.String("key-file", "", "a `FILE`")
	reads, strict, hosts := flags.Int("reads", 512, ""), flags.Bool("strict", false, ""), flags.StringArray("host", nil, "")
	for _, err := range []error{os.WriteFile(path, []byte(content), 0o600), flags.Parse(args)} {
		if err != nil {
			t.Fatal(err)
		}
	}
	file, err := Read(path)
	if err == nil {
		_, err = Apply(flags, file)
	}
	return strings.ReplaceAll(fmt.Sprintln(*name, *key, *reads, *strict, *hosts), dir, "DIR"), err
}

func inUTF16(order binary.AppendByteOrder, text string) string {
	var encoded []byte
	for _, code := range utf16.Encode([]rune(text)) {
		encoded = order.AppendUint16(encoded, code)
	}
	return string(encoded)
}

const clean = "# größer\nname = 'é'\nkey-file = \"k\" # here\nreads = 1_000\nstrict = true\nhost = [\n  \"a\",\n  \"b\",\n]\n"

func TestFilesFromWindows(t *testing.T) {
	for _, save := range []func(string) string{
		func(s string) string { return s },
		func(s string) string { return "\ufeff" + s + "\x1a" },
		func(s string) string { return inUTF16(binary.LittleEndian, "\ufeff"+s) },
		func(s string) string { return inUTF16(binary.BigEndian, "\ufeff"+s) },
		func(s string) string { return inUTF16(binary.LittleEndian, s) },
		func(s string) string { return strings.Replace(s, "öß", "\xf6\xdf", 1) }, // a code page, in a comment
	} {
		for _, lineEnd := range []string{"\n", "\r\n", "\r"} {
			text := strings.ReplaceAll(clean, "\n", lineEnd)
			if got, err := apply(t, save(text)); got != "é DIR/k 1000 true [a b]\n" || err != nil {
				t.Errorf("%q gave %q: %v", save(text), got, err)
			}
			if _, err := apply(t, save(text+"hots = 1")); err == nil || !strings.Contains(err.Error(), "a.toml:10: ") {
				t.Errorf("%q: the mistake on line 10 gave: %v", save(text), err)
			}
		}
	}
}

func TestFlagsWinOverVariablesAndThoseOverTheFile(t *testing.T) {
	t.Setenv("SLABD_NAME", "variable")
	t.Setenv("SLABD_READS", "2")
	t.Setenv("SLABD_HOST", "c,d")
	if got, err := apply(t, clean); got != "variable DIR/k 2 true [c d]\n" || err != nil {
		t.Errorf("got %q: %v", got, err)
	}
	if got, err := apply(t, clean, "--reads=3", "--strict=false", "--host=e", "--key-file="); got != "variable  3 false [e]\n" || err != nil {
		t.Errorf("got %q: %v", got, err)
	}
}

func TestMistakesNameTheirLine(t *testing.T) {
	for line, want := range map[string]string{
		"keyfile = 'k'": "the nearest is key-file", "READS = 1": "the nearest is reads", "key.file = 'k'": "the nearest is key-file",
		"[name]": "no tables", "name = 4G": "in plain quotes", "name = “a”": "word processor", "name =\u00a0'a'": "invisible", "name: a": "KEY = VALUE",
		"name =": "KEY = VALUE", "name = 'a": "KEY = VALUE", "name = ['a']": "give one value", "name = []": "give one value",
		"name = {a = 1}": "text in quotes", "host = [['a']]": "text in quotes", "name = '\xe9'": "save the file as UTF-8",
		"reads = 'many'": "not a whole number", "strict = true": "already set on line 1", "key-file = '~/k'": "the whole path",
	} {
		// The flag overrides the line, which is checked all the same.
		if _, err := apply(t, "strict = false\n\n"+line, "--reads=1"); err == nil || !strings.Contains(err.Error(), "a.toml:3: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v; want line 3 and %q", line, err, want)
		}
	}
}

func FuzzFile(f *testing.F) {
	f.Add(clean)
	f.Add("\"\" = \"\"\"\n\\u00e9\"\"\"\n[[a.'']]\nreads = 1979-05-27")
	f.Fuzz(func(t *testing.T, content string) {
		if _, err := apply(t, content); err != nil && !strings.Contains(err.Error(), "a.toml") {
			t.Errorf("the error does not name the file: %v", err)
		}
	})
}
