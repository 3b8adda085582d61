package main

import (
	"bufio"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/slabd/slabd/internal/units"
	"github.com/slabd/slabd/server/api"
)

func (c *cli) snapshotDiffCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "diff VOL@A VOL@B",
		Short: "List where two snapshots differ",
		Long: `List the spans of bytes in which two snapshots differ, to 4 KiB. A block that was
written again counts, even with the same bytes.`,
		Example: "  slabd snapshot diff db@monday db@tuesday --json",
		Args:    operands,
		RunE: action(func(cmd *cobra.Command, args []string) error {
			if err := checkSnapshotNames(args...); err != nil {
				return err
			}
			p := diffPrinter{out: bufio.NewWriter(os.Stdout), json: c.json}
			for offset := int64(0); ; {
				page, err := c.client().Diff(cmd.Context(), args[0], args[1], offset)
				if err != nil {
					return err
				}
				for _, change := range page.Changes {
					p.add(change)
				}
				if offset = page.NextOffset; offset == 0 {
					p.finish()
				}
				if err := p.out.Flush(); err != nil || offset == 0 {
					return err
				}
			}
		}),
	}
}

// diffPrinter prints changes as they come, since there may be billions.
type diffPrinter struct {
	out   *bufio.Writer
	json  bool
	spans int
	bytes int64
}

func (p *diffPrinter) add(change api.Change) {
	if p.json {
		opening := ","
		if p.spans == 0 {
			opening = "["
		}
		fmt.Fprintf(p.out, "%s\n  {\"offset\": %d, \"length\": %d}", opening, change.Offset, change.Length)
	} else {
		if p.spans == 0 {
			fmt.Fprintf(p.out, "%-15s  %s\n", "OFFSET", "LENGTH")
		}
		fmt.Fprintf(p.out, "%-15d  %d\n", change.Offset, change.Length)
	}
	p.spans++
	p.bytes += change.Length
}

func (p *diffPrinter) finish() {
	switch {
	case p.json && p.spans == 0:
		fmt.Fprintln(p.out, "[]")
	case p.json:
		fmt.Fprintln(p.out, "\n]")
	case p.spans == 0:
		fmt.Fprintln(p.out, "No differences.")
	default:
		fmt.Fprintf(p.out, "%s changed, in %s.\n", units.FormatSize(p.bytes), count(p.spans, "span"))
	}
}
