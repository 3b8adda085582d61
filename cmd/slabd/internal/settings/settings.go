// Package settings completes a set of flags from the environment and a TOML file.
//
// The flags are the only list of settings: --iscsi-prefix is SLABD_ISCSI_PREFIX
// in the environment and iscsi-prefix in the file. A flag that was given wins
// over the environment, which wins over the file.
package settings

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/pflag"
)

// Choices is the annotation of a flag that lists the words that it takes.
const Choices = "slabd-choices"

// nearEdits is the most by which a slip of the pen differs from a word.
const nearEdits = 3

// The origins that are neither a variable's name nor FILE:LINE.
const (
	FromFlag    = "flag"
	FromDefault = "default"
)

// Origins says where the value of each setting came from.
type Origins map[string]string

// Variable is the name of a setting in the environment.
func Variable(name string) string {
	return "SLABD_" + strings.ToUpper(strings.ReplaceAll(name, "-", "_"))
}

// Apply sets the flags that were not given. The file may be nil. Each of its
// lines is checked, even if something else overrides it.
func Apply(flags *pflag.FlagSet, file *File) (Origins, error) {
	origins := Origins{}
	given := map[string][]string{}
	var names []string
	flags.VisitAll(func(f *pflag.Flag) {
		names, origins[f.Name] = append(names, f.Name), FromDefault
		if f.Changed {
			given[f.Name] = valuesOf(f)
		}
	})
	for _, e := range file.all() {
		where := fmt.Sprintf("%s:%d", file.Path, e.line)
		f := flags.Lookup(e.key)
		if f == nil {
			near, _ := nearest(e.key, names)
			return nil, fmt.Errorf("%s: unknown key %q: the nearest is %s", where, e.key, near)
		}
		origins[f.Name] = where
		if _, isList := f.Value.(pflag.SliceValue); e.isList && !isList {
			return nil, origins.Blame(f, errors.New("give one value, without brackets"))
		}
		values, err := file.resolve(f, e.values)
		if err == nil {
			err = set(f, values)
		}
		if err != nil {
			return nil, origins.Blame(f, err)
		}
	}
	for _, name := range names {
		f, text := flags.Lookup(name), os.Getenv(Variable(name))
		values := []string{text}
		if _, isList := f.Value.(pflag.SliceValue); isList {
			values = strings.Split(text, ",")
		}
		switch {
		case f.Changed:
			origins[name], values = FromFlag, given[name]
		case text != "":
			origins[name] = Variable(name)
		default:
			continue
		}
		if err := set(f, values); err != nil {
			return nil, origins.Blame(f, err)
		}
	}
	return origins, nil
}

// valuesOf gives a flag's value, or all of them if it may be repeated, as it would take them.
func valuesOf(f *pflag.Flag) []string {
	switch value := f.Value.(type) {
	case pflag.SliceValue:
		return value.GetSlice()
	case interface{ Exact() string }:
		return []string{value.Exact()}
	}
	return []string{f.Value.String()}
}

func set(f *pflag.Flag, values []string) error {
	if list, isList := f.Value.(pflag.SliceValue); isList {
		return list.Replace(values)
	}
	err := f.Value.Set(values[0])
	switch {
	case err == nil:
		return nil
	case f.Value.Type() == "bool":
		return fmt.Errorf("%q is neither true nor false", values[0])
	case f.Value.Type() == "int":
		return fmt.Errorf("%q is not a whole number: write one such as %s", values[0], f.DefValue)
	}
	return err
}

// Blame puts before an error where the flag's value was written.
func (o Origins) Blame(f *pflag.Flag, err error) error {
	text := f.Value.String()
	if near, distance := nearest(text, f.Annotations[Choices]); near != "" && near != text && distance <= min(nearEdits, len(text)-1) {
		err = fmt.Errorf("%w; did you mean %q?", err, near)
	}
	switch origin := o[f.Name]; origin {
	case FromFlag, FromDefault:
		return fmt.Errorf("--%s: %w", f.Name, err)
	case Variable(f.Name):
		return fmt.Errorf("%s: %w", origin, err)
	default:
		return fmt.Errorf("%s: %s: %w", origin, f.Name, err)
	}
}

// nearest finds the word that the fewest edits make of the text, whatever its case.
func nearest(text string, words []string) (best string, distance int) {
	text = strings.ToLower(text)
	var bestEdits int
	for _, word := range words {
		n := edits(text, word)
		d := n
		if len(text) > 3 && (strings.Contains(text, word) || strings.Contains(word, text)) {
			d = min(n, nearEdits) // as in cache-size for cache
		}
		if best == "" || d < distance || d == distance && n < bestEdits {
			best, distance, bestEdits = word, d, n
		}
	}
	return best, distance
}

// edits is the Levenshtein distance.
func edits(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
