package main

import (
	"fmt"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/slabd/slabd/server/api"
)

func TestTopFitsTheTerminal(t *testing.T) {
	live := api.Live{VolumeCount: 60, Devices: []api.LiveDevice{{Device: api.Device{State: "online", Path: "/\x1b[2J" + strings.Repeat("é", 90)}}}}
	for i := range live.VolumeCount {
		live.Volumes = append(live.Volumes, api.LiveVolume{Name: fmt.Sprint("v", i), Traffic: api.Traffic{Read: api.Rate{PerSecond: float64(i)}}})
	}
	screen := strings.NewReplacer(cursorHome, "", clearLine, "", clearBelow, "").Replace(topScreen(live, 80, 24))
	lines := strings.Split(screen, "\n")
	if len(lines) != 24 || !strings.HasPrefix(lines[7], "v59 ") || !strings.Contains(screen, "and 47 more") || strings.Contains(screen, "\x1b") {
		t.Errorf("the screen is:\n%s", screen)
	}
	if last := lines[len(lines)-1]; !strings.HasPrefix(last, "online") || utf8.RuneCountInString(last) != 79 {
		t.Errorf("the last line is %q", last)
	}
}
