package units

import (
	"strings"
	"testing"
)

func TestParseSize(t *testing.T) {
	for text, want := range map[string]int64{
		"0": 0, "4096": 4096, "010": 10, "512b": 512, "0.5k": 512, "512M": 512 << 20,
		"10G": 10 << 30, "10GiB": 10 << 30, "10gb": 10 << 30, "10 GB": 10 << 30, " 10Gi ": 10 << 30,
		"1.5T": 3 << 39, ".5G": 1 << 29, "1.1G": 1181118464, "7E": 7 << 60,
		"9223372036854775807": 1<<63 - 1,
	} {
		if got, err := ParseSize(text); got != want || err != nil {
			t.Errorf("ParseSize(%q) = %d, %v; want %d", text, got, err, want)
		}
	}
}

func TestParseSizeRefuses(t *testing.T) {
	for cause, texts := range map[string][]string{
		"not a size":   {"", "G", "-1G", "+1G", "1e9", "0x10", "1,5G", "1.2.3", "10X", "10GG", "10iB", "1 0", "1/2G", "NaN"},
		"whole number": {"1.5", "0.1K"},
		"too large":    {"8E", "9223372036854775808", "99999999999999999999T"},
	} {
		for _, text := range texts {
			if _, err := ParseSize(text); err == nil || !strings.Contains(err.Error(), cause) {
				t.Errorf("ParseSize(%q): %v; want %q", text, err, cause)
			}
		}
	}
}

func TestFormatSize(t *testing.T) {
	for bytes, want := range map[int64]string{
		0: "0 B", 1023: "1023 B", 1024: "1 KiB", 1<<20 - 1: "1 MiB", 3 << 29: "1.5 GiB", 256 << 40: "256 TiB", 1<<63 - 1: "8 EiB",
	} {
		if got := FormatSize(bytes); got != want {
			t.Errorf("FormatSize(%d) = %q; want %q", bytes, got, want)
		}
	}
}
