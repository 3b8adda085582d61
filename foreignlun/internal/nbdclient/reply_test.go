package nbdclient

import (
	"bytes"
	"slices"
	"testing"

	"github.com/slabd/slabd/foreignlun/internal/address"
	"github.com/slabd/slabd/foreignlun/internal/peer"
	"github.com/slabd/slabd/foreignlun/internal/source"
	"github.com/slabd/slabd/internal/nbdwire"
)

// cookie is that of a connection's first request, which reads 1,024 bytes at 4,096.
const cookie = 128

func opening() []byte {
	b := nbdwire.AppendGreeting(nil, nbdwire.FixedNewstyle)
	reply := func(option nbdwire.Option, kind nbdwire.ReplyType, body []byte) {
		b = append(nbdwire.OptionReplyHeader{Option: option, Type: kind, Length: uint32(len(body))}.Append(b), body...)
	}
	reply(nbdwire.OptStructuredReply, nbdwire.RepAck, nil)
	reply(nbdwire.OptSetMetaContext, nbdwire.RepMetaContext, nbdwire.AppendMetaContext(nil, 1, nbdwire.AllocationContext))
	reply(nbdwire.OptSetMetaContext, nbdwire.RepAck, nil)
	reply(nbdwire.OptGo, nbdwire.RepInfo, nbdwire.Export{SizeBytes: 1 << 20, Flags: nbdwire.HasFlags}.AppendInfo(nil, nbdwire.InfoExport))
	reply(nbdwire.OptGo, nbdwire.RepAck, nil)
	return b
}

func dial(t *testing.T, lines ...[]byte) (source.Conn, error) {
	c, err := Dialer(address.Address{}, false, peer.Replay(lines...))(t.Context())
	if err == nil {
		t.Cleanup(func() { _ = c.Close() })
	}
	return c, err
}

// answering gives a connection whose first request gets a reply.
func answering(t *testing.T, reply []byte) source.Conn {
	c, err := dial(t, opening(), nil, nil, nil, nil, reply)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func data(offset uint64, length int, done bool) []byte {
	return append(nbdwire.AppendDataHeader(nil, nbdwire.Request{Cookie: cookie, Offset: offset, Length: uint32(length)}, done), make([]byte, length)...)
}

var (
	goodReads = [][]byte{
		data(4096, 1024, true),
		nbdwire.AppendHole(data(4608, 512, false), cookie, 4096, 512, true),
		append(nbdwire.SimpleReply{Cookie: cookie}.Append(nil), make([]byte, 1024)...),
	}
	badReads = map[string][]byte{
		"a part missing":      data(4096, 512, true),
		"a part twice":        slices.Concat(data(4608, 512, false), data(4608, 512, true)),
		"no data":             nbdwire.ChunkHeader{Done: true, Cookie: cookie}.Append(nil),
		"data before":         data(3584, 1024, true),
		"data beyond":         data(4608, 1024, true),
		"a huge hole":         nbdwire.AppendHole(nil, cookie, 4096, 1<<32-1, true),
		"cut short":           data(4096, 1024, true)[:600],
		"data, then an error": nbdwire.AppendError(data(4096, 1024, false), cookie, nbdwire.EIO, "late"),
		"another cookie":      append(nbdwire.SimpleReply{Cookie: cookie + 128}.Append(nil), make([]byte, 1024)...),
		"a block status":      nbdwire.Descriptor{Length: 1024}.Append(nbdwire.AppendStatusHeader(nil, cookie, 1, 8)),
	}
)

func TestAReadIsWholeOrFails(t *testing.T) {
	for i, reply := range goodReads {
		p := bytes.Repeat([]byte{1}, 1024)
		if err := answering(t, reply).Read(p, 4096); err != nil || slices.Max(p) != 0 {
			t.Errorf("reply %d: %v", i, err)
		}
	}
	for name, reply := range badReads {
		if answering(t, reply).Read(make([]byte, 1024), 4096) == nil {
			t.Errorf("%s: the read succeeded", name)
		}
	}
}

// FuzzReply reads into two fillings: a byte that differs afterwards was never sent.
func FuzzReply(f *testing.F) {
	for _, reply := range badReads {
		f.Add(reply)
	}
	for _, reply := range goodReads {
		f.Add(reply)
	}
	f.Fuzz(func(t *testing.T, reply []byte) {
		a, b := make([]byte, 1024), bytes.Repeat([]byte{1}, 1024)
		if answering(t, reply).Read(a, 4096) == nil && answering(t, reply).Read(b, 4096) == nil && !bytes.Equal(a, b) {
			t.Error("a read succeeded with bytes missing")
		}
		if stretches, _ := answering(t, reply).Holes(4096, 1024); len(stretches) > source.MaxStretches {
			t.Errorf("%d stretches", len(stretches))
		}
	})
}

func FuzzHandshake(f *testing.F) {
	f.Add(opening())
	f.Fuzz(func(t *testing.T, said []byte) {
		if c, err := dial(t, said); err == nil {
			if d := c.Describe(); d.SizeBytes < 0 || d.BlockBytes < 1 || d.TransferBytes < d.BlockBytes || d.ClearBytes < d.BlockBytes {
				t.Errorf("it is described as %+v", d)
			}
		}
	})
}
