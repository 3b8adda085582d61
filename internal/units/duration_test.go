package units

import (
	"testing"
	"time"
)

func TestDurations(t *testing.T) {
	for _, c := range []struct {
		text, printed string
		want          time.Duration
	}{
		{"0", "0", 0}, {"30s", "30s", 30 * time.Second}, {"12H", "12h", 12 * time.Hour}, {" 31 d", "31d", 744 * time.Hour},
		{"14d", "2w", 336 * time.Hour}, {"2w", "2w", 336 * time.Hour}, {"1h30m", "90m", 90 * time.Minute},
	} {
		if got, err := ParseDuration(c.text); got != c.want || err != nil || FormatDuration(got) != c.printed {
			t.Errorf("%q: got %v, printed as %s, %v", c.text, got, FormatDuration(got), err)
		}
	}
	for _, text := range []string{"", "5", "-1h", "1.5h", "1M", "500ms", "h", "1y", "20000w", "15000w15000w", "99999999999999999999s"} {
		if got, err := ParseDuration(text); err == nil {
			t.Errorf("%q was read as %v", text, got)
		}
	}
}
