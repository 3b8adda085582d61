package pointer

import (
	"fmt"
	"strings"
	"testing"
)

func TestFormat(t *testing.T) {
	for _, c := range []struct {
		p      Pointer
		stored string
		mapped int64
	}{
		{Pointer{}, strings.Repeat("00", Bytes), 0},
		{Pointer{Kind: Zero}, "0000000000000010" + strings.Repeat("00", 12), 0},
		{Pointer{Block, MaxSlots - 1, ID{0xa1a2a3a4, 0xb1b2b3b4b5b6}, 0xc1c2c3c4c5c6c7c8}, "b6b5b4b3b2b1ff23" + "a4a3a2a1" + "c8c7c6c5c4c3c2c1", 1},
		{Pointer{Page, 0, ID{1, 1<<48 - 1}, 512}, "ffffffffffff0030" + "01000000" + "0002000000000000", 512},
	} {
		b := c.p.Append(nil)
		if fmt.Sprintf("%x", b) != c.stored || Decode(b) != c.p || c.p.Mapped() != c.mapped {
			t.Errorf("%+v: stored as %x, decoded as %+v, maps %d", c, b, Decode(b), c.p.Mapped())
		}
	}
}
