// Slabd serves thin, crash-safe volumes from a pool of files or block devices.
//
// The commands serve, pool and check work on a state directory themselves. The
// others are clients of a running server's API. Results go to standard output,
// as text or as one JSON value. Errors, warnings, questions and progress go to
// standard error.
package main

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
)

const (
	exitFailed = 1
	exitUsage  = 2
)

func main() {
	cmd, err := new(cli).rootCommand().ExecuteC()
	if err == nil {
		return
	}
	message := strings.ReplaceAll(err.Error(), "\n", "; ")
	if errors.As(err, new(failure)) && !errors.As(err, new(usageError)) {
		fmt.Fprintf(os.Stderr, "slabd: %s\n", message)
		os.Exit(exitFailed)
	}
	fmt.Fprintf(os.Stderr, "slabd: %s (see `%s --help`)\n", message, cmd.CommandPath())
	os.Exit(exitUsage)
}

// failure marks an error from a command that ran. All others come from cobra,
// which could not make sense of the command line.
type failure struct{ error }

func (f failure) Unwrap() error { return f.error }

// usageError marks an argument that a command found to be wrong in itself.
type usageError struct{ error }

func usage(err error) error {
	if err == nil {
		return nil
	}
	return usageError{err}
}

// action adapts the body of a command to cobra.
func action(run func(cmd *cobra.Command, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		if err := run(cmd, args); err != nil {
			return failure{err}
		}
		return nil
	}
}
