package catalog

import (
	"bytes"
	"testing"
)

func FuzzEntries(f *testing.F) {
	f.Add([]byte("\x04" + "\x00\x00\x00\x09" + "\x00\x00\x00\x00\x00\x00\x00\x01" + "\x05\x00\x00\x00" + "patch"))
	f.Fuzz(func(t *testing.T, b []byte) {
		w := streamWriter{store: &Store{config: Config{SegmentBytes: len(b) + 1}}}
		err := eachEntry(b, w.add)
		if !bytes.HasPrefix(b, w.buf) || (err == nil) != (len(w.buf) == len(b)) {
			t.Errorf("%x became %x, %v", b, w.buf, err)
		}
	})
}

func FuzzManifest(f *testing.F) {
	r := newRig(f, 1)
	r.commit(2)
	f.Add(r.manifest.encode())
	f.Fuzz(func(t *testing.T, b []byte) {
		r.t = t
		m, err := claimManifest(r.openPool(), b)
		if err != nil {
			return
		}
		again, err := claimManifest(r.openPool(), m.encode())
		if err != nil || again.summary != m.summary || !bytes.Equal(again.encode(), m.encode()) {
			t.Errorf("%x became %x, %v", m.encode(), again.encode(), err)
		}
	})
}
