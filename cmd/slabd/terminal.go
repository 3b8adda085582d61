package main

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

// confirm asks before data is destroyed. The deed reads like `delete volume "db"`.
func (c *cli) confirm(deed string) error {
	if c.yes {
		return nil
	}
	if !term.IsTerminal(int(os.Stdin.Fd())) {
		return usage(fmt.Errorf("there is no terminal to ask on: add --yes to %s", deed))
	}
	fmt.Fprintf(os.Stderr, "Really %s? This cannot be undone. [y/N] ", deed)
	answer := bufio.NewScanner(os.Stdin)
	answer.Scan()
	switch strings.ToLower(strings.TrimSpace(answer.Text())) {
	case "y", "yes":
		return nil
	}
	return errors.Join(errors.New("not confirmed: nothing was changed"), answer.Err())
}

// progress shows a bar on standard error, if that is a terminal, and takes it
// away again on finish. A bar that cannot be drawn is no reason to fail the work.
func progress(title string) (update func(doneBytes, totalBytes int64), finish func()) {
	if !term.IsTerminal(int(os.Stderr.Fd())) {
		return func(int64, int64) {}, func() {}
	}
	const steps = 1000 // the total moves, so the bar counts shares of it
	bar := progressbar.NewOptions(steps,
		progressbar.OptionSetWriter(os.Stderr), progressbar.OptionSetDescription(title),
		progressbar.OptionSetPredictTime(false), progressbar.OptionSetRenderBlankState(true),
		progressbar.OptionThrottle(100*time.Millisecond))
	update = func(doneBytes, totalBytes int64) {
		if totalBytes > 0 {
			_ = bar.Set(min(int(float64(doneBytes)/float64(totalBytes)*steps), steps-1))
		}
	}
	return update, func() { _ = bar.Clear() }
}
