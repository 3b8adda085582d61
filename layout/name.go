package layout

import "strings"

const maxNameLength = 63

// CheckName refuses a name that a volume cannot have, and suggests one. The
// rule suits NBD exports and iSCSI targets alike.
func CheckName(name string) error {
	suggestion := strings.Map(func(r rune) rune {
		if r >= 'a' && r <= 'z' || r >= '0' && r <= '9' || r == '.' {
			return r
		}
		return '-'
	}, strings.ToLower(name))
	suggestion = strings.TrimLeft(suggestion, ".-")
	if suggestion = suggestion[:min(len(suggestion), maxNameLength)]; suggestion == "" {
		suggestion = "disk0"
	}
	if suggestion == name {
		return nil
	}
	return refuse(ErrInvalid, "%.80q is not a valid name: use 1 to %d of a-z 0-9 . - and start with a letter or digit, as in %q",
		name, maxNameLength, suggestion)
}
