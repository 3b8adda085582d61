package main

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"os"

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
