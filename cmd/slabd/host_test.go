package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/slabd/slabd/server/api"
)

// host is the least NBD client that can put data on a volume and get it back.
type host struct {
	ts   *testscript.TestScript
	conn net.Conn
}

const (
	commandRead  = 0
	commandWrite = 1
	commandFlush = 3
	commandTrim  = 4
	requestBytes = 256 << 10
)

func connect(ts *testscript.TestScript, volume string) host {
	h := ask(ts, volume)
	h.receive(10) // the size and flags
	return h
}

func ask(ts *testscript.TestScript, volume string) host {
	network := "tcp"
	address, isUnix := strings.CutPrefix(sessionOf(ts).nbd, "unix:")
	if isUnix {
		network = "unix"
	}
	conn, err := net.Dial(network, address)
	ts.Check(err)
	ts.Check(conn.SetDeadline(time.Now().Add(patience)))
	h := host{ts, conn}
	h.receive(18) // the greeting
	// Fixed newstyle without padding, and then the option EXPORT_NAME.
	h.send(binary.BigEndian.AppendUint32([]byte("\x00\x00\x00\x03IHAVEOPT\x00\x00\x00\x01"), uint32(len(volume))), []byte(volume))
	return h
}

func (h host) send(parts ...[]byte) {
	_, err := h.conn.Write(slices.Concat(parts...))
	h.ts.Check(err)
}

func (h host) receive(n int) []byte {
	p := make([]byte, n)
	_, err := io.ReadFull(h.conn, p)
	h.ts.Check(err)
	return p
}

func (h host) request(command uint32, offset int64, length uint32, data []byte) {
	header, err := binary.Append(nil, binary.BigEndian, struct {
		Magic, Command uint32
		Cookie, Offset int64
		Length         uint32
	}{0x25609513, command, 0, offset, length})
	h.ts.Check(err)
	h.send(header, data)
}

func (h host) call(command uint32, offset int64, length uint32, data []byte) error {
	h.request(command, offset, length, data)
	if code := binary.BigEndian.Uint32(h.receive(16)[4:]); code != 0 {
		return fmt.Errorf("NBD error %d at offset %d", code, offset)
	}
	return nil
}

// pattern yields the bytes that fill writes, a request at a time.
func pattern(sizeBytes int64) func(yield func(offset int64, data []byte) bool) {
	return func(yield func(int64, []byte) bool) {
		source, data := rand.NewChaCha8([32]byte{}), make([]byte, requestBytes)
		for offset := int64(0); offset < sizeBytes; offset += requestBytes {
			_, _ = source.Read(data) // it cannot fail
			if !yield(offset, data) {
				return
			}
		}
	}
}

// image FILE SIZE makes a file of the pattern.
func image(ts *testscript.TestScript, args []string) {
	var contents []byte
	for _, data := range pattern(size(ts, args[1])) {
		contents = append(contents, data...)
	}
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), contents, 0o600))
}

// attach VOLUME holds a volume until the script ends.
func attach(ts *testscript.TestScript, args []string) {
	h := connect(ts, args[0])
	ts.Defer(func() { ts.Check(h.conn.Close()) })
	sessionOf(ts).hosts = append(sessionOf(ts).hosts, h)
}

// waiting VOLUME leaves a read of the first block waiting for the S3 store.
func waiting(ts *testscript.TestScript, args []string) {
	s := sessionOf(ts)
	attach(ts, args)
	before := s.store.Counts().Gets
	s.hosts[len(s.hosts)-1].request(commandRead, 0, 4096, nil)
	for deadline := time.Now().Add(patience); s.store.Counts().Gets == before; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			ts.Fatalf("the read never reached the store")
		}
	}
}

// dropped wants the server to hang up on the host that attached last.
func dropped(ts *testscript.TestScript, _ []string) {
	hosts := sessionOf(ts).hosts
	hosts[len(hosts)-1].wantEnd()
}

func (h host) wantEnd() {
	if _, err := h.conn.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		h.ts.Fatalf("the server did not hang up: %v", err)
	}
}

// refused attach|write VOLUME wants the server to turn a host away, or its write.
func refused(ts *testscript.TestScript, args []string) {
	if args[0] == "attach" {
		h := ask(ts, args[1])
		h.wantEnd()
		ts.Check(h.conn.Close())
		return
	}
	h := connect(ts, args[1])
	if err := h.call(commandWrite, 0, 512, make([]byte, 512)); err == nil || !strings.HasPrefix(err.Error(), "NBD error 1 ") {
		ts.Fatalf("writing gave: %v", err)
	}
	h.leave()
}

// scatter VOLUME OFFSET COUNT writes every other block from an offset on.
func scatter(ts *testscript.TestScript, args []string) {
	h, block := connect(ts, args[0]), bytes.Repeat([]byte{1}, 4096)
	for i := range size(ts, args[2]) {
		ts.Check(h.call(commandWrite, size(ts, args[1])+i*8192, 4096, block))
	}
	h.leave()
}

// fill VOLUME SIZE [flush] writes the pattern to the start of a volume.
func fill(ts *testscript.TestScript, args []string) {
	h := connect(ts, args[0])
	for offset, data := range pattern(size(ts, args[1])) {
		ts.Check(h.call(commandWrite, offset, requestBytes, data))
	}
	if slices.Contains(args[2:], "flush") {
		ts.Check(h.call(commandFlush, 0, 0, nil))
	}
	h.leave()
}

// repeat VOLUME SIZE writes the start of the pattern over and over, and flushes.
func repeat(ts *testscript.TestScript, args []string) {
	h := connect(ts, args[0])
	for _, data := range pattern(requestBytes) {
		for offset, end := int64(0), size(ts, args[1]); offset < end; offset += requestBytes {
			ts.Check(h.conn.SetDeadline(time.Now().Add(patience)))
			ts.Check(h.call(commandWrite, offset, requestBytes, data))
		}
	}
	ts.Check(h.call(commandFlush, 0, 0, nil))
	h.leave()
}

// trimming VOLUME SIZE leaves a trim of a full volume under way, a quarter done or more.
func trimming(ts *testscript.TestScript, args []string) {
	attach(ts, args)
	hosts, length := sessionOf(ts).hosts, size(ts, args[1])
	hosts[len(hosts)-1].request(commandTrim, 0, uint32(length), nil)
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		v, err := api.NewClient(ts.Getenv("SLABD_DIR")).Volume(context.Background(), args[0], false)
		if ts.Check(err); v.MappedBytes <= length/4*3 {
			ts.Logf("%d bytes are still mapped", v.MappedBytes)
			return
		}
	}
	ts.Fatalf("the trim does not get on")
}

// verify VOLUME SIZE reads the pattern back. Negated, it wants an I/O error.
// Wrong bytes are never right.
func verify(ts *testscript.TestScript, negated bool, args []string) {
	h := connect(ts, args[0])
	var err error
	for offset, want := range pattern(size(ts, args[1])) {
		if err = h.call(commandRead, offset, requestBytes, nil); err != nil {
			break
		}
		if !bytes.Equal(h.receive(requestBytes), want) {
			ts.Fatalf("wrong bytes at offset %d", offset)
		}
	}
	h.leave()
	if negated != (err != nil) || negated && !strings.HasPrefix(err.Error(), "NBD error 5 ") {
		ts.Fatalf("reading gave: %v", err)
	}
}

// unreadable VOLUME SIZE wants an I/O error for each block that status lists as
// lost, and the pattern for all others. There must be some of both.
func unreadable(ts *testscript.TestScript, args []string) {
	const blockBytes = 4096
	var status api.Status
	ts.Check(ts.Exec("slabd", "status", "--json"))
	ts.Check(json.Unmarshal([]byte(ts.ReadFile("stdout")), &status))
	if len(status.Lost) != 1 || status.Lost[0].Name != args[0] || status.Lost[0].LostBytes >= size(ts, args[1]) {
		ts.Fatalf("want a part of the volume lost; got %+v", status.Lost)
	}
	h := connect(ts, args[0])
	for offset, data := range pattern(size(ts, args[1])) {
		for want := range slices.Chunk(data, blockBytes) {
			listed := slices.ContainsFunc(status.Lost[0].Ranges, func(r api.Change) bool { return r.Offset <= offset && offset < r.Offset+r.Length })
			if err := h.call(commandRead, offset, blockBytes, nil); listed != (err != nil) || !listed && !bytes.Equal(h.receive(blockBytes), want) {
				ts.Fatalf("the block at %d is wrong: listed is %v, and reading gave %v", offset, listed, err)
			}
			offset += blockBytes
		}
	}
	h.leave()
}

// leave waits for the server to hang up, by when it has let go of the volume.
func (h host) leave() {
	h.send([]byte("\x25\x60\x95\x13\x00\x00\x00\x02"), make([]byte, 20)) // DISC
	_, err := io.Copy(io.Discard, h.conn)
	h.ts.Check(err)
	h.ts.Check(h.conn.Close())
}
