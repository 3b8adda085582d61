package main

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/slabd/slabd/internal/units"
	"github.com/slabd/slabd/server/api"
)

// What an ANSI terminal is told.
const (
	enterScreen = "\x1b[?1049h\x1b[?25l"
	leaveScreen = "\x1b[?25h\x1b[?1049l"
	cursorHome  = "\x1b[H"
	clearLine   = "\x1b[K"
	clearBelow  = "\x1b[J"
)

func (c *cli) topCommand() *cobra.Command {
	var once bool
	cmd := &cobra.Command{
		Use:     "top",
		Short:   "Watch the traffic of volumes and devices, and the running jobs",
		Long:    "Watch the traffic of volumes and devices, and the running jobs, until Ctrl-C. Without a terminal, or with --json, the figures are printed once.",
		Example: "  slabd top\n  slabd top --json | jq .write.bytes_per_second",
		Args:    operands,
		RunE: action(func(cmd *cobra.Command, _ []string) error {
			live, err := c.client().Live(cmd.Context())
			if err != nil {
				return err
			}
			if once || c.json || !term.IsTerminal(int(os.Stdout.Fd())) {
				return show(c, live, topText(live))
			}
			ctx, stop := interruptible(cmd)
			defer stop()
			return c.watchLive(ctx, live)
		}),
	}
	cmd.Flags().BoolVar(&once, "once", false, "print the figures once, even on a terminal")
	return cmd
}

func (c *cli) watchLive(ctx context.Context, live api.Live) (err error) {
	fmt.Print(enterScreen)
	defer fmt.Print(leaveScreen)
	for tick := time.Tick(time.Second); err == nil; {
		width, height, sizeErr := term.GetSize(int(os.Stdout.Fd()))
		if sizeErr != nil || width == 0 || height == 0 {
			width, height = 80, 24
		}
		fmt.Print(topScreen(live, width, height))
		select {
		case <-tick:
			live, err = c.client().Live(ctx)
		case <-ctx.Done():
		}
		if ctx.Err() != nil {
			return nil
		}
	}
	return err
}

// topScreen redraws a terminal. The idlest volumes give way to the devices.
func topScreen(live api.Live, width, height int) string {
	const leastVolumes = 5
	excess := strings.Count(topText(live), "\n") + 1 - height
	live.Volumes = busiestFirst(live.Volumes)
	live.Volumes = live.Volumes[:min(max(len(live.Volumes)-excess, leastVolumes), len(live.Volumes))]
	lines := strings.Split(strings.TrimSuffix(topText(live), "\n"), "\n")
	lines = lines[:min(len(lines), height)]
	for i, line := range lines {
		runes := []rune(line)
		lines[i] = string(runes[:min(len(runes), width-1)]) + clearLine
	}
	return cursorHome + strings.Join(lines, "\n") + clearBelow
}

func busiestFirst(volumes []api.LiveVolume) []api.LiveVolume {
	load := func(v api.LiveVolume) int { return int(v.Read.PerSecond + v.Write.PerSecond) }
	return slices.SortedStableFunc(slices.Values(volumes), func(a, b api.LiveVolume) int { return load(b) - load(a) })
}

func topText(live api.Live) string {
	s := live.Status
	summary := [][]string{
		{"Health", healthText(s)},
		{"Space", shareText(s.UsedBytes, s.CapacityBytes) + " used; journal " + shareText(live.JournalUsedBytes, s.JournalBytes)},
		{"Reads", trafficText(live.Read)}, {"Writes", trafficText(live.Write)}, {"Flushes", trafficText(live.Flush)},
	}
	if live.ErrorsPerSecond > 0 {
		summary = append(summary, []string{"Errors", fmt.Sprintf("%.1f/s", live.ErrorsPerSecond)})
	}
	for _, j := range live.Jobs {
		text := strings.TrimSpace(string(j.Kind) + " " + j.Subject)
		if j.TotalBytes > 0 {
			text += ": " + shareText(j.DoneBytes, j.TotalBytes)
		}
		summary = append(summary, []string{"Job", text})
	}
	heads := []string{"READS/S", "READ/S", "WAIT", "WRITES/S", "WRITTEN/S", "WAIT"}
	volumes := [][]string{slices.Concat([]string{"VOLUME"}, heads, []string{"HOSTS"})}
	for _, v := range busiestFirst(live.Volumes) {
		volumes = append(volumes, slices.Concat([]string{v.Name}, rateCells(v.Read), rateCells(v.Write), []string{fmt.Sprint(v.Attached)}))
	}
	volumesText := table(volumes)
	if more := live.VolumeCount - len(live.Volumes); more > 0 {
		volumesText += fmt.Sprintf("and %d more\n", more)
	}
	// The path comes last, as a narrow terminal cuts lines short.
	devices := [][]string{slices.Concat([]string{"STATE"}, heads, []string{"DEVICE"})}
	for _, d := range live.Devices {
		devices = append(devices, slices.Concat([]string{d.State}, rateCells(d.Read), rateCells(d.Write), []string{d.Path}))
	}
	return table(summary) + "\n" + volumesText + "\n" + table(devices)
}

func trafficText(r api.Rate) string {
	if r.PerSecond == 0 {
		return "none"
	}
	text := fmt.Sprintf("%.0f/s, ", r.PerSecond)
	if r.BytesPerSecond > 0 {
		text += units.FormatSize(int64(r.BytesPerSecond)) + "/s, "
	}
	return text + latencyText(r.MeanSeconds) + " on average, 99% within " + latencyText(r.P99Seconds)
}

func rateCells(r api.Rate) []string {
	if r.PerSecond == 0 {
		return []string{"-", "-", "-"}
	}
	return []string{fmt.Sprintf("%.0f", r.PerSecond), units.FormatSize(int64(r.BytesPerSecond)), latencyText(r.MeanSeconds)}
}

func latencyText(seconds float64) string {
	switch {
	case seconds == 0:
		return "-"
	case seconds < 1e-3:
		return fmt.Sprintf("%.0f µs", seconds*1e6)
	case seconds < 1:
		return fmt.Sprintf("%.1f ms", seconds*1e3)
	}
	return fmt.Sprintf("%.1f s", seconds)
}
