package blockfile

import (
	"strings"
	"testing"
)

func TestSignaturesAreNamedAndWiped(t *testing.T) {
	for want, marks := range map[string]map[int64]string{
		"an ext2, ext3 or ext4 file system": {0x438: "\x53\xef"},
		"a btrfs file system":               {0x10040: "_BHRfS_M"},
		"a vfat file system":                {0x52: "FAT32   ", 0x1fe: "\x55\xaa"},
		"an MBR partition table":            {0x1fe: "\x55\xaa"},
		"a GPT partition table":             {0x1fe: "\x55\xaa", 0x200: "EFI PART", testBytes - 0x200: "EFI PART"},
		"a zfs pool member":                 {testBytes - 0x1000: "\x0c\xb1\xba\x00"},
		"an md RAID member":                 {testBytes - 0x2000: "\xfc\x4e\x2b\xa9"},
		"an xfs file system + swap space":   {0: "XFSB", 0xff6: "SWAPSPACE2"},
		"":                                  {0x4000: "XFSB"},
	} {
		f := open(t, create(t, t.TempDir()))
		for offset, magic := range marks {
			must(t, f.Write([]byte(magic), offset))
		}
		names, wipe, err := f.Formats()
		must(t, err)
		if got := strings.Join(names, " + "); got != want {
			t.Errorf("found %q; want %q", got, want)
		}
		if len(names) > 0 {
			must(t, wipe())
		}
		if left, _, err := f.Formats(); len(left) > 0 || err != nil {
			t.Errorf("%s: after wiping: %v, %v", want, left, err)
		}
	}
}
