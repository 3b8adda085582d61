package catalog

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/slabd/slabd/layout/internal/index"
	"github.com/slabd/slabd/layout/internal/pages"
	"github.com/slabd/slabd/layout/internal/patch"
)

func FuzzEntries(f *testing.F) {
	const entry = "\x04" + "\x00\x00\x00\x09" + "\x00\x00\x00\x00\x00\x00\x00\x01" + "\x05\x00\x00\x00" + "patch"
	f.Add([]byte(entry))
	f.Add([]byte(entry + entry + entry[:20]))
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
	f.Add(r.manifest.encode())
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

// The chain leads from nothing through two values, so that its checksums are right, and ends in any bytes.
func FuzzChain(f *testing.F) {
	first, second := []byte("unchange"+"old word"+"\x00\x00\x00\x00\x00\x00\x00\x00"+"end"), []byte("unchange"+"new word")
	for _, end := range [][]byte{nil, link(patch.Append(nil, second, first)), link(patch.Append(nil, second, nil)), link(nil)} {
		f.Add(first, second, end)
	}
	f.Fuzz(func(t *testing.T, first, second, end []byte) {
		first, second = append([]byte{}, first...), append([]byte{}, second...) // Nil would be no entry.
		chain := slices.Concat(chainOf(first), link(patch.Append(nil, first, second)), end)
		value, err := expand(pages.Key{}, chain)
		whole, wholeErr := wholeOf(pages.Key{}, chain)
		switch {
		case len(end) == 0 && max(len(first), len(second)) <= patch.MaxValueBytes && (err != nil || !bytes.Equal(value, second)):
			t.Errorf("it leads to %x, %v", value, err)
		case err != nil && (!errors.Is(err, index.ErrDamaged) || !errors.Is(wholeErr, index.ErrDamaged)):
			t.Errorf("%v, and as a whole %v", err, wholeErr)
		case err == nil && (wholeErr != nil || !bytes.Equal(link(whole), chainOf(value))):
			t.Errorf("%x is %x as a whole, %v", value, whole, wholeErr)
		}
	})
}
