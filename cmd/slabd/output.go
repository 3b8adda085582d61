package main

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/slabd/slabd/server/api"
)

// show prints a command's result: the value under --json, or else the text.
func show[T any](c *cli, value T, text string) error {
	if !c.json {
		_, err := os.Stdout.WriteString(text)
		return err
	}
	encoder := json.NewEncoder(os.Stdout)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}

// table lines up rows of cells in columns.
func table(rows [][]string) string {
	var widths []int
	for _, row := range rows {
		for i, cell := range row {
			if i == len(widths) {
				widths = append(widths, 0)
			}
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
		}
	}
	var text strings.Builder
	for _, row := range rows {
		var line strings.Builder
		for i, cell := range row {
			fmt.Fprintf(&line, "%-*s  ", widths[i], cell)
		}
		text.WriteString(strings.TrimRight(line.String(), " ") + "\n")
	}
	return text.String()
}

// count writes a number with its noun, as in "1 device" or "6 devices".
func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}

func stateText(state, cause string) string {
	if cause == "" {
		return state
	}
	return state + ": " + cause
}

// namesText keeps a long list of names to a line.
func namesText(names []string) string {
	const shown = 6
	if len(names) <= shown {
		return strings.Join(names, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(names[:shown], ", "), len(names)-shown)
}

func warn(messages ...string) {
	for _, message := range messages {
		fmt.Fprintln(os.Stderr, "Warning:", message)
	}
}

// warnings is the log of a command that a person is watching.
func warnings() *slog.Logger {
	return slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{
		Level: slog.LevelWarn,
		ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
			if a.Key == slog.TimeKey {
				return slog.Attr{}
			}
			return a
		},
	}))
}

// query is the body of a command that asks the server one thing and shows it.
func query[T any](c *cli, ask func(*api.Client, context.Context) (T, error), text func(T) string) func(*cobra.Command, []string) error {
	return action(func(cmd *cobra.Command, _ []string) error {
		value, err := ask(c.client(), cmd.Context())
		if err != nil {
			return err
		}
		return show(c, value, text(value))
	})
}
