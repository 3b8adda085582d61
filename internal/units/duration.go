package units

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const day = 24 * time.Hour

var (
	durationSyntax = regexp.MustCompile(`^(\d+\s*[smhdw]\s*)+$`)
	durationPart   = regexp.MustCompile(`(\d+)\s*([smhdw])`)
	durationUnits  = map[string]time.Duration{"s": time.Second, "m": time.Minute, "h": time.Hour, "d": day, "w": 7 * day}
)

// ParseDuration reads a duration such as 0, 30s, 12h, 31d, 2w or 1h30m. A
// capital M is refused, since it may mean months.
func ParseDuration(text string) (time.Duration, error) {
	plain := strings.NewReplacer("S", "s", "H", "h", "D", "d", "W", "w").Replace(strings.TrimSpace(text))
	if plain != "0" && !durationSyntax.MatchString(plain) {
		return 0, fmt.Errorf("%q is not a duration: write one such as 30s, 15m, 12h, 31d or 2w", text)
	}
	var total time.Duration
	for _, part := range durationPart.FindAllStringSubmatch(plain, -1) {
		n, err := strconv.ParseInt(part[1], 10, 64)
		unit := durationUnits[part[2]]
		if err != nil || n > int64((math.MaxInt64-total)/unit) {
			return 0, fmt.Errorf("duration %q is too long", text)
		}
		total += time.Duration(n) * unit
	}
	return total, nil
}

// FormatDuration writes whole seconds in the largest unit that divides them.
func FormatDuration(d time.Duration) string {
	if d == 0 {
		return "0"
	}
	for _, name := range []string{"w", "d", "h", "m"} {
		if unit := durationUnits[name]; d%unit == 0 {
			return fmt.Sprintf("%d%s", d/unit, name)
		}
	}
	return fmt.Sprintf("%ds", d/time.Second)
}
