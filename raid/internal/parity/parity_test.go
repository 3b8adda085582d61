package parity

import (
	"bytes"
	"fmt"
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"
)

func stripe(t *testing.T, data, parity, length int) [][]byte {
	t.Helper()
	b := make([]byte, (data+parity)*length)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	columns := slices.Collect(slices.Chunk(b, length))
	if err := Encode(columns, data); err != nil {
		t.Fatal(err)
	}
	return columns
}

// The library's matrix is part of the stored format.
func TestParityIsPinned(t *testing.T) {
	columns := slices.Collect(slices.Chunk([]byte("abcdefgh......"), 2))
	const want = "69ea6bdc6dae"
	if err := Encode(columns, 4); err != nil || fmt.Sprintf("%x", slices.Concat(columns[4:]...)) != want {
		t.Errorf("%v: got %x, want %s", err, slices.Concat(columns[4:]...), want)
	}
}

// Package raid relies on this to write mirrors without encoding.
func TestParityOfOneColumnIsACopy(t *testing.T) {
	columns := stripe(t, 1, 3, 100)
	if len(slices.CompactFunc(columns, bytes.Equal)) != 1 {
		t.Error("the columns differ")
	}
}

func TestAnyMColumnsMayBeAbsentOrWrong(t *testing.T) {
	const data, length = 4, 77
	for parity := 1; parity <= 3; parity++ {
		whole := stripe(t, data, parity, length)
		for mask := range uint(1) << len(whole) {
			if bits.OnesCount(mask) > parity {
				continue
			}
			absent, wrong := slices.Clone(whole), slices.Clone(whole)
			for i := range whole {
				if mask>>i&1 != 0 {
					absent[i], wrong[i] = nil, bytes.Repeat([]byte{byte(i)}, length)
				}
			}
			for want := range data {
				right := func(b []byte) bool { return bytes.Equal(b, whole[want]) }
				if out := make([]byte, length); absent[want] == nil && (Rebuild(absent, data, want, out) != nil || !right(out)) {
					t.Errorf("m=%d without %b: column %d is not rebuilt", parity, mask, want)
				}
				found, err := Candidates(wrong, data, want)
				if err != nil || !slices.ContainsFunc(found, right) || mask == 0 && len(found) != 1 {
					t.Errorf("m=%d with %b wrong: %d candidates for column %d, %v", parity, mask, len(found), want, err)
				}
			}
		}
	}
}

func TestRebuildNeedsEnoughColumns(t *testing.T) {
	columns := stripe(t, 3, 1, 8)
	columns[0], columns[1] = nil, nil
	if Rebuild(columns, 3, 0, make([]byte, 8)) == nil {
		t.Error("two columns gave a third")
	}
}
