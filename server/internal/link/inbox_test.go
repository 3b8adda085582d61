package link

import (
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

func TestReadFullFailsOnlyForBytesThatAreMissing(t *testing.T) {
	const input = "head and a payload"
	for length, want := range map[int]error{len(input) - 4: nil, len(input): io.EOF} {
		in := NewInbox(iotest.DataErrReader(strings.NewReader(input)), make([]byte, 8), func() error { return nil })
		if err := in.Skip(4); err != nil {
			t.Fatal(err)
		}
		p := make([]byte, length)
		if err := in.ReadFull(p); !errors.Is(err, want) || !strings.HasPrefix(string(p), input[4:]) {
			t.Errorf("%d bytes: got %q, %v", length, p, err)
		}
	}
}
