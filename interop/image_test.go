//go:build interop

package interop

import (
	"os"
	"slices"
	"testing"

	"github.com/slabd/slabd/internal/nbdtest"
)

type span struct{ offset, length int64 }

const imageBytes = 256 * mib

// imageData is where the test image has data. One span is longer than any
// request, one crosses into the second extent, and one ends the image.
var imageData = []span{{0, mib}, {3 * mib, 40 * mib}, {63 * mib, 2 * mib}, {imageBytes - mib, mib}}

func sparseImage(t *testing.T, seed uint64) string {
	t.Helper()
	path := sparseFile(t, imageBytes)
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	check(t, err)
	for _, s := range imageData {
		_, err := file.WriteAt(nbdtest.Noise(seed+uint64(s.offset), int(s.length)), s.offset)
		check(t, err)
	}
	check(t, file.Close())
	return path
}

func compare(t *testing.T, image, uri string) {
	t.Helper()
	run(t, "qemu-img", "compare", "-f", "raw", "-F", "raw", image, uri)
}

// expectData compares spans, joined where they touch, with those wanted.
func expectData(t *testing.T, spans, want []span) {
	t.Helper()
	var joined []span
	for _, s := range spans {
		if last := len(joined) - 1; last >= 0 && joined[last].offset+joined[last].length == s.offset {
			joined[last].length += s.length
		} else {
			joined = append(joined, s)
		}
	}
	if !slices.Equal(joined, want) {
		t.Errorf("the map has data at %v, want %v", joined, want)
	}
}
