// Package units reads and writes sizes and durations as people do. Every unit
// of size is a power of 1,024, however it is spelled.
package units

import (
	"fmt"
	"math/big"
	"regexp"
	"strconv"
	"strings"
)

const (
	prefixes   = "KMGTPE"
	blockBytes = 4096
)

var sizeSyntax = regexp.MustCompile(`^(\d+(?:\.\d+)?|\.\d+)\s*(?:B|([` + prefixes + `])(?:I?B|I)?)?$`)

// ParseSize reads a size such as 512M, 10GiB, "10 gb", 1.5T or a count of bytes.
// A fraction that comes to no whole number of bytes, such as 1.1G, is rounded
// up to 4 KiB, so that it suits any volume.
func ParseSize(text string) (int64, error) {
	parts := sizeSyntax.FindStringSubmatch(strings.ToUpper(strings.TrimSpace(text)))
	size := new(big.Rat)
	ok := parts != nil
	if ok {
		_, ok = size.SetString(parts[1])
	}
	if !ok {
		return 0, fmt.Errorf("%q is not a size: write one such as 512M, 10G or 1.5T", text)
	}
	unit := int64(1)
	if parts[2] != "" {
		unit <<= 10 * (1 + strings.Index(prefixes, parts[2]))
	}
	size.Mul(size, big.NewRat(unit, 1))
	bytes := new(big.Int).Quo(size.Num(), size.Denom())
	if !size.IsInt() {
		if unit < blockBytes {
			return 0, fmt.Errorf("size %q is not a whole number of bytes", text)
		}
		bytes.Or(bytes, big.NewInt(blockBytes-1)).Add(bytes, big.NewInt(1))
	}
	if !bytes.IsInt64() {
		return 0, fmt.Errorf("size %q is too large", text)
	}
	return bytes.Int64(), nil
}

// FormatSize writes a size with at most one decimal, as in "1.5 GiB".
func FormatSize(bytes int64) string {
	value, unit := float64(bytes), "B"
	for _, prefix := range prefixes {
		if value < 1023.95 { // anything more is printed as 1024
			break
		}
		value, unit = value/1024, string(prefix)+"iB"
	}
	return strings.TrimSuffix(strconv.FormatFloat(value, 'f', 1, 64), ".0") + " " + unit
}
