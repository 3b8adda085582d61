package patch

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"
)

var (
	sampleOld = []byte("unchange" + "old word" + "unchange")
	sampleNew = []byte("unchange" + "new word" + "unchange" + "\x00\x00\x00\x00\x00\x00\x00\x00" + "end")
)

func TestFormat(t *testing.T) {
	const want = "24" + "d57e4719a70a4c7c" + "08086e657720776f7264" + "1003656e64"
	if got := Append(nil, sampleOld, sampleNew); fmt.Sprintf("%x", got) != want {
		t.Errorf("got %x, want %s", got, want)
	}
	if got := Append(nil, sampleOld, nil); !bytes.Equal(got, []byte{0}) {
		t.Errorf("a deletion is %x", got)
	}
}

func TestRandomChangesApplyOnceOrTwice(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	var old []byte
	for step := range 20_000 {
		value := make([]byte, []int{len(old), random.IntN(100)}[random.IntN(2)])
		copy(value, old)
		for range min(random.IntN(6), len(value)) {
			at := random.IntN(len(value))
			copy(value[at:], bytes.Repeat([]byte{byte(random.IntN(3))}, random.IntN(20)))
		}
		if random.IntN(20) == 0 {
			value = nil
		}
		patch := Append(nil, old, value)
		for _, from := range [][]byte{old, value} {
			if got, err := Apply(bytes.Clone(from), patch); err != nil || !bytes.Equal(got, value) || (got == nil) != (value == nil) {
				t.Fatalf("step %d: %x patched by %x is %x, %v; want %x", step, from, patch, got, err, value)
			}
		}
		old = value
	}
}

func TestWrongBaseAndCutPatchAreRefused(t *testing.T) {
	patch := Append(nil, sampleOld, sampleNew)
	if _, err := Apply(bytes.Clone(sampleOld[1:]), patch); !errors.Is(err, errMismatch) {
		t.Errorf("on another value: %v", err)
	}
	for n := range patch {
		if _, err := Apply(bytes.Clone(sampleOld), patch[:n]); err == nil {
			t.Errorf("the first %d bytes were applied", n)
		}
	}
}

func TestLongestValue(t *testing.T) {
	for length, ok := range map[int]bool{MaxValueBytes: true, MaxValueBytes + 1: false} {
		if _, err := Apply(nil, Append(nil, nil, make([]byte, length))); (err == nil) != ok {
			t.Errorf("%d bytes: %v", length, err)
		}
	}
}

func FuzzApply(f *testing.F) {
	for _, value := range [][]byte{sampleNew, sampleOld[:9], {}, nil} {
		f.Add(sampleOld, Append(nil, sampleOld, value))
	}
	f.Add([]byte{}, Append(nil, nil, sampleNew))
	f.Fuzz(func(t *testing.T, old, patch []byte) {
		value, err := Apply(bytes.Clone(old), patch)
		if err != nil {
			return
		}
		if again, err := Apply(bytes.Clone(value), patch); err != nil || !bytes.Equal(again, value) {
			t.Errorf("applied twice: %x became %x, %v", value, again, err)
		}
	})
}
