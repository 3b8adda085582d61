package fields

import (
	"bytes"
	"errors"
	"fmt"
	"testing"
)

func TestFieldsAndEveryCutOfThem(t *testing.T) {
	b := AppendBytes(AppendWord(AppendBool(AppendInt(nil, 300), true), 0x0102), []byte("ab"))
	if want := "ac02" + "01" + "0201000000000000" + "026162"; fmt.Sprintf("%x", b) != want {
		t.Fatalf("got %x, want %s", b, want)
	}
	for n := range len(b) + 1 {
		in := NewReader(b[:n])
		got := fmt.Sprintf("%d %t %d %s %d", in.Int(), in.Bool(), in.Word(), in.Bytes(), in.Len())
		if whole := n == len(b); whole != (in.Err() == nil) || whole && got != "300 true 258 ab 0" {
			t.Errorf("%d bytes give %s, %v", n, got, in.Err())
		}
	}
}

func TestImpossibleValuesFailTheRecord(t *testing.T) {
	for name, c := range map[string]struct {
		b    []byte
		read func(*Reader)
	}{
		"overflow":       {bytes.Repeat([]byte{0xff}, 11), func(r *Reader) { r.Uint() }},
		"huge":           {AppendInt(nil, 1<<61+1), func(r *Reader) { r.Int() }},
		"over the limit": {[]byte{6}, func(r *Reader) { r.UpTo(5) }},
		"no valid value": {[]byte{0}, func(r *Reader) { r.UpTo(-1) }},
		"truth value":    {[]byte{2}, func(r *Reader) { r.Bool() }},
		"long list":      {[]byte{2}, func(r *Reader) { r.Count() }},
	} {
		in := NewReader(append(c.b, 1))
		if c.read(in); !errors.Is(in.Err(), ErrMalformed) || in.Uint() != 0 {
			t.Errorf("%s: the reader went on, with %v", name, in.Err())
		}
	}
}
