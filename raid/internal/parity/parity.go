// Package parity is Reed-Solomon coding across the columns of a stripe: data
// columns first, parity columns after them. Each byte position is coded by
// itself, so any stretch of a column can be rebuilt from the same stretch of
// the others.
package parity

import (
	"bytes"
	"math/bits"
	"slices"
	"sync"

	"github.com/klauspost/reedsolomon"
)

var (
	codesMu sync.Mutex
	codes   = map[[2]int]reedsolomon.Encoder{}
)

func code(data, width int) (reedsolomon.Encoder, error) {
	codesMu.Lock()
	defer codesMu.Unlock()
	shape := [2]int{data, width}
	if c, ok := codes[shape]; ok {
		return c, nil
	}
	// Callers are concurrent already; more goroutines would only add hand-offs.
	c, err := reedsolomon.New(data, width-data, reedsolomon.WithMaxGoroutines(1))
	if err == nil {
		codes[shape] = c
	}
	return c, err
}

// Encode fills in the columns after the first data ones. All have one length.
func Encode(columns [][]byte, data int) error {
	if data == len(columns) {
		return nil
	}
	c, err := code(data, len(columns))
	if err != nil {
		return err
	}
	return c.Encode(columns)
}

// Rebuild computes the data column want into out. Absent columns are nil.
func Rebuild(columns [][]byte, data, want int, out []byte) error {
	c, err := code(data, len(columns))
	if err != nil {
		return err
	}
	work := slices.Clone(columns)
	work[want] = out[:0]
	required := make([]bool, data)
	required[want] = true
	if err := c.ReconstructSome(work, required); err != nil {
		return err
	}
	copy(out, work[want])
	return nil
}

// Candidates lists the distinct values that the data column want may have had,
// if some columns are silently wrong: its own first, and then what each choice
// of enough others gives. Absent columns are nil.
func Candidates(columns [][]byte, data, want int) ([][]byte, error) {
	var found [][]byte
	if columns[want] != nil {
		found = append(found, columns[want])
	}
	var others uint32
	length := 0
	for i, column := range columns {
		if i != want && column != nil {
			others, length = others|1<<i, len(column)
		}
	}
	chosen := make([][]byte, len(columns))
	for subset := others; subset != 0; subset = (subset - 1) & others {
		if bits.OnesCount32(subset) != data {
			continue
		}
		for i := range chosen {
			chosen[i] = nil
			if subset&(1<<i) != 0 {
				chosen[i] = columns[i]
			}
		}
		value := make([]byte, length)
		if err := Rebuild(chosen, data, want, value); err != nil {
			return nil, err
		}
		if !slices.ContainsFunc(found, func(b []byte) bool { return bytes.Equal(b, value) }) {
			found = append(found, value)
		}
	}
	return found, nil
}
