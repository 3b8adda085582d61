package main

import (
	"fmt"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/slabd/slabd/internal/units"
)

// table lines up rows of cells in columns. A cell may have a path, or another server's words.
func table(rows [][]string) string {
	var widths []int
	for _, row := range rows {
		for i := range row {
			row[i] = printable(row[i])
			if i == len(widths) {
				widths = append(widths, 0)
			}
			widths[i] = max(widths[i], utf8.RuneCountInString(row[i]))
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

// printable keeps text from breaking a line, or commanding a terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, text)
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

func timeText(t time.Time) string { return t.Local().Format(time.DateTime) }

func shareText(doneBytes, totalBytes int64) string {
	return units.FormatSize(doneBytes) + " of " + units.FormatSize(totalBytes)
}

func secondsText(seconds int64) string {
	return units.FormatDuration(time.Duration(seconds) * time.Second)
}

// ageText rounds down to the largest unit of which there are two.
func ageText(age time.Duration) string {
	for _, unit := range []time.Duration{24 * time.Hour, time.Hour, time.Minute} {
		if age >= 2*unit {
			return units.FormatDuration(age.Truncate(unit))
		}
	}
	return fmt.Sprintf("%ds", max(age, 0)/time.Second)
}
