package nbd

import (
	"bytes"
	"log/slog"
	"net"
	"slices"
	"testing"

	"github.com/slabd/slabd/internal/nbdwire"
	"github.com/slabd/slabd/server/internal/ratelog"
)

// scriptedSocket plays its input in short reads, and records the output.
type scriptedSocket struct {
	net.Conn
	input  *bytes.Reader
	most   int
	output []byte
}

func (s *scriptedSocket) Read(p []byte) (int, error) { return s.input.Read(p[:min(len(p), s.most)]) }
func (s *scriptedSocket) Close() error               { return nil }

func (s *scriptedSocket) LocalAddr() net.Addr  { return &net.UnixAddr{} }
func (s *scriptedSocket) RemoteAddr() net.Addr { return &net.UnixAddr{} }

func (s *scriptedSocket) Write(p []byte) (int, error) {
	s.output = append(s.output, p...)
	return len(p), nil
}

func (s *scriptedSocket) take(t *testing.T, n int) []byte {
	t.Helper()
	if n > len(s.output) {
		t.Fatalf("a message of %d bytes is cut off after %d", n, len(s.output))
	}
	b := s.output[:n]
	s.output = s.output[n:]
	return b
}

func encodeOption(o nbdwire.Option, body []byte) []byte {
	return append(nbdwire.OptionHeader{Option: o, Length: uint32(len(body))}.Append(nil), body...)
}

// FuzzHandshake holds that any input gets well-formed replies and leaks no disk.
func FuzzHandshake(f *testing.F) {
	option := encodeOption
	flags := nbdwire.AppendClientFlags(nil, nbdwire.FixedNewstyle)
	f.Add(slices.Concat(flags, option(nbdwire.OptList, nil), option(nbdwire.OptExportName, []byte("a"))))
	f.Add(slices.Concat(flags, option(nbdwire.OptInfo, infoBody("", nbdwire.InfoName)), option(nbdwire.OptAbort, nil)))
	f.Add(slices.Concat(flags, option(nbdwire.OptStructuredReply, nil),
		option(nbdwire.OptSetMetaContext, metaBody("a", nbdwire.AllocationContext)), option(nbdwire.OptGo, infoBody("a"))))
	f.Fuzz(func(t *testing.T, input []byte) {
		d, socket := newDisk(t, 512, never), &scriptedSocket{input: bytes.NewReader(input), most: 7}
		agreed, err := negotiate(socket, memExports{"a": d}, TLS{})
		if attached := agreed.disk != nil; attached != (err == nil) || attached != (d.holders.Load() == 1) || d.holders.Load() > 1 {
			t.Fatalf("attached: %v, holders: %d, error: %v", attached, d.holders.Load(), err)
		}
		socket.take(t, nbdwire.GreetingBytes)
		for len(socket.output) > 0 {
			if agreed.disk != nil && len(socket.output) >= nbdwire.ExportBytes && nbdwire.ParseExport(socket.output).SizeBytes == 512 {
				return // the answer to OptExportName
			}
			header, err := nbdwire.ParseOptionReplyHeader(socket.take(t, nbdwire.OptionReplyHeaderBytes))
			if err != nil || header.Length > nbdwire.MaxStringBytes {
				t.Fatalf("%+v: %v", header, err)
			}
			socket.take(t, int(header.Length))
		}
	})
}

// FuzzRequests holds that any input keeps the disk's calls in bounds, and that
// each complete request gets exactly one reply.
func FuzzRequests(f *testing.F) {
	var all []byte
	for command := range nbdwire.CmdBlockStatus + 2 {
		if r := request(command, 1000, 10, nbdwire.FlagFUA); command != nbdwire.CmdDisconnect {
			all = append(r.Append(all), payloadOf(r)...)
		}
	}
	f.Add(all, uint8(0), false)
	f.Add(request(nbdwire.CmdRead, 1, 100_000).Append(all), uint8(200), true)
	// Fresh memory would cost more than most inputs, so they all use the same.
	pools := map[bool]*pool{false: poolOf(f, smallPool), true: poolOf(f, emptyPool)}
	d := newDisk(f, 128<<10, func(offset int64) bool { return offset%2 == 1 })
	d.holders.Store(1)
	boxes, output := make([]byte, 2*boxBytes), make([]byte, 0, mib)
	f.Fuzz(func(t *testing.T, input []byte, most uint8, alone bool) {
		p, free := pools[alone], pools[alone].free
		d.t = t
		socket := &scriptedSocket{input: bytes.NewReader(input), most: 1 + int(most), output: output}
		agreed := terms{socket: socket, export: "a", statusOf: "a", disk: memVolume{d, "a"}, structured: true}
		ended := newConn(agreed, boxes, p, ratelog.New(slog.New(slog.DiscardHandler), 0)).serve()
		if p.free != free || len(p.volumes) > 0 {
			t.Fatalf("ended with %v; the pool has %+v, and %d accounts", ended, p.free, len(p.volumes))
		}

		owed := cookiesOf(input)
		for len(socket.output) >= nbdwire.SimpleReplyBytes {
			if simple, err := nbdwire.ParseSimpleReply(socket.output); err == nil {
				socket.take(t, nbdwire.SimpleReplyBytes)
				owed[simple.Cookie]--
				continue
			}
			chunk, err := nbdwire.ParseChunkHeader(socket.take(t, nbdwire.ChunkHeaderBytes))
			if err != nil {
				t.Fatal(err)
			}
			if socket.take(t, int(chunk.Length)); chunk.Done {
				owed[chunk.Cookie]--
			}
		}
		for cookie, n := range owed {
			if n != 0 || len(socket.output) > 0 {
				t.Fatalf("cookie %d lacks %d replies, and %d bytes are left over", cookie, n, len(socket.output))
			}
		}
	})
}

func poolOf(t testing.TB, adjust func(*limits)) *pool {
	l := defaultLimits
	adjust(&l)
	p, err := newPool(l)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := p.close(); err != nil {
			t.Error(err)
		}
	})
	return p
}

// cookiesOf counts the complete requests in a stream.
func cookiesOf(input []byte) map[uint64]int {
	cookies := map[uint64]int{}
	for len(input) >= nbdwire.RequestBytes {
		r, err := nbdwire.ParseRequest(input)
		size := nbdwire.RequestBytes
		if r.Command == nbdwire.CmdWrite {
			size += int(r.Length)
		}
		if err != nil || r.Command == nbdwire.CmdDisconnect || size > len(input) {
			break
		}
		cookies[r.Cookie]++
		input = input[size:]
	}
	return cookies
}
