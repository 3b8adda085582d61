package settings

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
	"github.com/spf13/pflag"

	"github.com/slabd/slabd/internal/textfile"
)

// File is a configuration file whose syntax is right.
type File struct {
	Path    string
	entries []entry
}

type entry struct {
	key    string
	line   int
	values []string // as flags would take them
	isList bool
}

// Read parses a file.
func Read(path string) (*File, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the configuration: %w", err)
	}
	if strings.Contains(text, "\x00") {
		return nil, fmt.Errorf("%s is not text in UTF-8 or UTF-16: save it as UTF-8", path)
	}
	file := &File{Path: path}
	var parser unstable.Parser
	parser.Reset([]byte(text))
	for parser.NextExpression() {
		e, err := entryOf(&parser)
		if i := slices.IndexFunc(file.entries, func(other entry) bool { return other.key == e.key }); i >= 0 {
			err = fmt.Errorf("%s is already set on line %d: keep one", e.key, file.entries[i].line)
		}
		if err != nil {
			return nil, fmt.Errorf("%s:%d: %w", path, e.line, err)
		}
		file.entries = append(file.entries, e)
	}
	if err := parser.Error(); err != nil {
		line := strings.Count(text, "\n") + 1
		if syntax, ok := errors.AsType[*unstable.ParserError](err); ok && len(syntax.Highlight) > 0 {
			line = parser.Shape(parser.Range(syntax.Highlight)).Start.Line
		}
		if strings.ContainsAny(strings.Split(text, "\n")[line-1], "\u00a0\u200b\ufeff“”‘’") {
			err = errors.New("the line has a word processor's quotes or an invisible character")
		}
		return nil, fmt.Errorf(`%s:%d: %w: write KEY = VALUE, with all but numbers, true and false in plain quotes, as in cache = "4G"`, path, line, err)
	}
	return file, nil
}

func entryOf(parser *unstable.Parser) (e entry, err error) {
	node := parser.Expression()
	for parts := node.Key(); parts.Next(); {
		e.key = strings.TrimPrefix(e.key+"."+string(parts.Node().Data), ".")
		e.line = parser.Shape(parts.Node().Raw).Start.Line
	}
	if node.Kind != unstable.KeyValue {
		return e, fmt.Errorf("there are no tables such as [%s]: write each key as its flag is named, as in iscsi-prefix", e.key)
	}
	values := []*unstable.Node{node.Value()}
	if e.isList = node.Value().Kind == unstable.Array; e.isList {
		values = nil
		for items := node.Value().Children(); items.Next(); {
			values = append(values, items.Node())
		}
	}
	for _, value := range values {
		text := string(value.Data)
		switch {
		case value.Kind == unstable.Integer:
			text = strings.ReplaceAll(text, "_", "")
		case value.Kind != unstable.String && value.Kind != unstable.Bool:
			return e, fmt.Errorf("%s: write text in quotes, a whole number, true or false", e.key)
		case !textfile.IsText(text):
			return e, fmt.Errorf("%s: the value is not text in UTF-8 or UTF-16: save the file as UTF-8", e.key)
		}
		e.values = append(e.values, text)
	}
	return e, nil
}

func (file *File) all() []entry {
	if file == nil {
		return nil
	}
	return file.entries
}

// resolve has relative paths start from the file, wherever a command is run.
func (file *File) resolve(f *pflag.Flag, values []string) ([]string, error) {
	kind, _ := pflag.UnquoteUsage(f)
	if kind != "FILE" && kind != "DIR" && kind != "ADDR" {
		return values, nil
	}
	path, isSocket := strings.CutPrefix(values[0], "unix:")
	switch {
	case kind == "ADDR" && !isSocket, path == "", filepath.IsAbs(path):
		return values, nil
	case strings.HasPrefix(path, "~"):
		return nil, fmt.Errorf("only a shell knows the ~ in %q: write the whole path", path)
	}
	whole, err := filepath.Abs(filepath.Join(filepath.Dir(file.Path), path))
	return []string{strings.TrimSuffix(values[0], path) + whole}, err
}
