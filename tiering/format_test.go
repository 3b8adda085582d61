package tiering

import (
	"bytes"
	"flag"
	"os"
	"strings"
	"testing"
)

var renew = flag.Bool("renew", false, "write testdata/bucket-1, which must not exist")

// A bucket of format version 1 must be restorable for ever.
func TestStoredBucket(t *testing.T) {
	t.Parallel()
	const stored = "testdata/bucket-1"
	s := newSite(t)
	must(t, os.WriteFile(s.key, []byte(strings.Repeat("0", 64)), 0o600))
	text, raw := bytes.Repeat([]byte("version 1\n"), 4000), noise(1, 4096)
	if *renew {
		first, second := s.joined(), s.joined()
		first.write("borrowed", text)
		first.backUp()
		second.restore(RestoreSpec{})
		second.write("own", raw)
		second.backUp()
		must(t, os.CopyFS(stored, os.DirFS(s.dir)))
		return
	}
	must(t, os.CopyFS(s.dir, os.DirFS(stored)))
	n := s.joined()
	n.restore(RestoreSpec{})
	n.want("borrowed", text)
	n.want("own", raw)
}
