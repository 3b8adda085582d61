//go:build !race

package nbd

import (
	"fmt"
	"io"
	"os"
	"runtime/debug"
	"testing"

	"github.com/slabd/slabd/internal/nbdtest"
	"github.com/slabd/slabd/internal/nbdwire"
)

// The race detector allocates, and multiplies resident memory.

func TestRequestsDoNotAllocate(t *testing.T) {
	eachPath(t, 2*mib, func(t *testing.T, _ *memDisk, f *fixture, mode nbdtest.Mode) {
		requests := []nbdwire.Request{
			request(nbdwire.CmdRead, 0, mib/4), request(nbdwire.CmdWrite, 512, mib/4),
			request(nbdwire.CmdWrite, 512, 512, nbdwire.FlagFUA), request(nbdwire.CmdFlush, 0, 0),
			request(nbdwire.CmdTrim, 0, 4096), request(nbdwire.CmdWriteZeroes, 0, 4096), request(nbdwire.CmdCache, 0, 4096),
		}
		for i := range 16 {
			requests = append(requests, request(nbdwire.CmdRead, i*4096, 4096), request(nbdwire.CmdWrite, i*4096, 4096))
		}
		if mode == nbdtest.Structured {
			requests = append(requests, request(nbdwire.CmdBlockStatus, mib, mib))
		}
		var batch []byte
		for i, r := range requests {
			r.Cookie = uint64(i)
			batch = append(r.Append(batch), payloadOf(r)...)
		}

		// The test's client allocates, so this speaks to the socket itself.
		socket := f.attach(mode).Socket
		send, scratch := make(chan struct{}), make([]byte, mib)
		defer close(send)
		go func() {
			for range send {
				if _, err := socket.Write(batch); err != nil {
					t.Error(err)
				}
			}
		}()
		read := func(n int) []byte {
			if _, err := io.ReadFull(socket, scratch[:n]); err != nil {
				t.Fatal(err)
			}
			return scratch[:n]
		}
		round := func() {
			send <- struct{}{}
			for done := 0; done < len(requests); {
				if receiveBare(t, read, requests) {
					done++
				}
			}
		}
		for range 20 {
			round()
		}
		// The average is rounded down, and each kind of request is in every round.
		if n := testing.AllocsPerRun(100, round); n != 0 {
			t.Errorf("a round of %d requests allocates %v times", len(requests), n)
		}
	})
}

// receiveBare skips a simple reply or a chunk, and reports whether that ended a
// reply. A cookie is an index into requests.
func receiveBare(t *testing.T, read func(int) []byte, requests []nbdwire.Request) bool {
	var header [nbdwire.ChunkHeaderBytes]byte
	n := copy(header[:], read(nbdwire.SimpleReplyBytes))
	if simple, err := nbdwire.ParseSimpleReply(header[:]); err == nil && simple.Errno == 0 {
		if r := requests[simple.Cookie]; r.Command == nbdwire.CmdRead {
			read(int(r.Length))
		}
		return true
	}
	copy(header[n:], read(len(header)-n))
	chunk, err := nbdwire.ParseChunkHeader(header[:])
	if err != nil || chunk.Type == nbdwire.ChunkError {
		t.Fatalf("a request failed: %x", string(header[:]))
	}
	read(int(chunk.Length))
	return chunk.Done
}

func residentBytes(t *testing.T) int {
	t.Helper()
	debug.FreeOSMemory()
	statm, err := os.ReadFile("/proc/self/statm")
	var size, resident int
	if err == nil {
		_, err = fmt.Sscan(string(statm), &size, &resident)
	}
	if err != nil {
		t.Fatal(err)
	}
	return resident * os.Getpagesize()
}

func TestResidentMemoryWith500Connections(t *testing.T) {
	d := newDisk(t, maxPayloadBytes, func(offset int64) bool { return offset != 0 })
	d.manyVolumes = true
	d.store(nil, 0, maxPayloadBytes, kindData)
	payload := noise(1, boxBytes)
	before := residentBytes(t)
	f := startDisk(t, d, fullPool)
	addr := f.listenUnix()
	clients := make([]*nbdtest.Client, 500)
	for i := range clients {
		c := nbdtest.Attach(t, addr, "disk0", nbdtest.Structured)
		c.WriteAt(0, payload)
		c.ReadAt(0, boxBytes-nbdwire.DataHeaderBytes)
		clients[i] = c
	}
	// They all stall, with requests of falling sizes that use up the pool.
	for i, c := range clients {
		for range 8 {
			c.Send(request(nbdwire.CmdRead, 1, maxPayloadBytes>>min(i/2, 9)-1), nil)
		}
		c.AwaitInput()
	}
	if lent := f.lent(); lent.bytes < f.limits.pool.bytes*9/10 {
		t.Fatalf("only %+v is lent", lent)
	}
	// This counts the clients too.
	grown := residentBytes(t) - before
	if t.Logf("grew by %d MiB", grown/mib); grown > 170*mib {
		t.Error("that is too much")
	}
}
