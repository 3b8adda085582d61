package nbd

import (
	"bytes"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/slabd/slabd/internal/nbdtest"
	"github.com/slabd/slabd/internal/nbdwire"
)

const (
	commonFlags   = nbdwire.HasFlags | nbdwire.CanFlush | nbdwire.CanFUA | nbdwire.CanMultiConn | nbdwire.CanCache
	writableFlags = commonFlags | nbdwire.CanTrim | nbdwire.CanWriteZeroes | nbdwire.CanFastZero
)

func twoExports(t *testing.T) *fixture {
	frozen := newDisk(t, 2*mib, never)
	frozen.readOnly = true
	return start(t, memExports{"disk0": newDisk(t, mib, never), "frozen": frozen})
}

func (f *fixture) greeted() *nbdtest.Client {
	f.t.Helper()
	c := nbdtest.Dial(f.t, f.addr)
	c.Greet(nbdwire.FixedNewstyle | nbdwire.NoZeroes)
	return c
}

func infoBody(export string, wanted ...nbdwire.InfoType) []byte {
	return nbdwire.InfoRequest{Export: export, Wanted: wanted}.Append(nil)
}

func metaBody(export string, queries ...string) []byte {
	return nbdwire.MetaRequest{Export: export, Queries: queries}.Append(nil)
}

func TestListInfoAndAbort(t *testing.T) {
	f := twoExports(t)
	c := f.greeted()
	var names []string
	for _, reply := range c.Accepted(nbdwire.OptList, nil) {
		name, _, err := nbdwire.CutString(reply.Body)
		if err != nil || reply.Type != nbdwire.RepServer {
			t.Fatalf("%+v: %v", reply, err)
		}
		names = append(names, name)
	}
	if !slices.Equal(names, []string{"disk0", "frozen"}) {
		t.Errorf("listed %q", names)
	}

	c.Accepted(nbdwire.OptInfo, infoBody("disk0", nbdwire.InfoName, 999))
	want := nbdwire.Export{SizeBytes: mib, Flags: writableFlags, Name: "disk0", MinBlockBytes: 1, PreferredBlockBytes: 4096, MaxBlockBytes: 32 * mib}
	if c.Export != want {
		t.Errorf("got %+v, want %+v", c.Export, want)
	}
	c.Accepted(nbdwire.OptStructuredReply, nil)
	c.Accepted(nbdwire.OptInfo, infoBody("frozen"))
	if c.Export.SizeBytes != 2*mib || c.Export.Flags != commonFlags|nbdwire.ReadOnly|nbdwire.CanDF {
		t.Errorf("the read-only export is %+v", c.Export)
	}

	c.Accepted(nbdwire.OptAbort, []byte("ignored"))
	if n := c.ReadToEnd(); n != 0 || f.log.String() != "" {
		t.Errorf("after the abort: %d bytes, log %q", n, f.log.String())
	}
}

func TestExportName(t *testing.T) {
	f := twoExports(t)
	for flags, padding := range map[nbdwire.HandshakeFlags]int{0: 124, nbdwire.FixedNewstyle: 124, nbdwire.FixedNewstyle | nbdwire.NoZeroes: 0} {
		c := nbdtest.Dial(t, f.addr)
		if offered := c.Greet(flags); offered != nbdwire.FixedNewstyle|nbdwire.NoZeroes {
			t.Errorf("offered %#x", offered)
		}
		c.SendOption(nbdwire.OptExportName, []byte("disk0"))
		if got := nbdwire.ParseExport(c.Read(nbdwire.ExportBytes)); got.SizeBytes != mib || got.Flags != writableFlags {
			t.Errorf("got %+v", got)
		}
		if !bytes.Equal(c.Read(padding), make([]byte, padding)) {
			t.Error("the padding is not zero")
		}
		c.ReadAt(0, 512)
	}

	c := f.greeted()
	c.SendOption(nbdwire.OptExportName, []byte("nosuch"))
	if n := c.ReadToEnd(); n != 0 {
		t.Errorf("an unknown name got %d bytes", n)
	}
	f.awaitLog("nosuch")
}

func TestDefaultExport(t *testing.T) {
	c := nbdtest.Attach(t, startDisk(t, newDisk(t, mib, never)).addr, "", nbdtest.Structured)
	c.Must(request(nbdwire.CmdBlockStatus, 0, mib), nil)

	for want, f := range map[string]*fixture{"choose from disk0, frozen": twoExports(t), "none yet": start(t, nil)} {
		if reply, _ := f.greeted().Option(nbdwire.OptGo, infoBody("")); reply.Type != nbdwire.RepUnknown || !strings.Contains(string(reply.Body), want) {
			t.Errorf("got %#x %q, want %q", reply.Type, reply.Body, want)
		}
	}
}

func TestRefusedOptionsLeaveTheHandshakeOpen(t *testing.T) {
	c := twoExports(t).greeted()
	for _, refused := range []struct {
		option nbdwire.Option
		body   []byte
		want   nbdwire.ReplyType
		says   string
	}{
		{nbdwire.OptGo, infoBody("nosuch"), nbdwire.RepUnknown, `"nosuch": choose from disk0, frozen`},
		{nbdwire.OptInfo, infoBody(strings.Repeat("\xff", 4096)), nbdwire.RepUnknown, "choose from"},
		{nbdwire.OptGo, nil, nbdwire.RepInvalid, "length"},
		{nbdwire.OptGo, append(infoBody("disk0"), 0), nbdwire.RepInvalid, "length"},
		{nbdwire.OptList, []byte{0}, nbdwire.RepInvalid, "no data"},
		{nbdwire.OptStructuredReply, []byte{0}, nbdwire.RepInvalid, "no data"},
		{nbdwire.OptSetMetaContext, metaBody("disk0", nbdwire.AllocationContext), nbdwire.RepInvalid, "structured"},
		{nbdwire.OptListMetaContext, metaBody("nosuch"), nbdwire.RepUnknown, "nosuch"},
		{nbdwire.OptListMetaContext, []byte{0, 0, 0, 0, 255, 255, 255, 255}, nbdwire.RepInvalid, "length"},
		{nbdwire.OptStartTLS, nil, nbdwire.RepUnsupported, "TLS"},
		{11, []byte("data"), nbdwire.RepUnsupported, "option 11"},
		{nbdwire.OptGo, make([]byte, maxOptionBytes+1), nbdwire.RepTooBig, "16384"},
	} {
		reply, before := c.Option(refused.option, refused.body)
		if reply.Type != refused.want || len(before) > 0 || !strings.Contains(string(reply.Body), refused.says) ||
			len(reply.Body) > nbdwire.MaxStringBytes || !utf8.Valid(reply.Body) {
			t.Errorf("option %d: got %#x %q, want %#x %q", refused.option, reply.Type, reply.Body, refused.want, refused.says)
		}
	}
	c.Accepted(nbdwire.OptGo, infoBody("disk0"))
	c.ReadAt(0, 512)
}

func TestMetaContextQueries(t *testing.T) {
	c := twoExports(t).greeted()
	c.Accepted(nbdwire.OptStructuredReply, nil)
	for _, q := range []struct {
		queries          []string
		listed, selected int
	}{
		{nil, 1, 0},
		{[]string{"base:"}, 1, 0},
		{[]string{"base:other", "qemu:dirty-bitmap:a"}, 0, 0},
		{[]string{"x-y:z", nbdwire.AllocationContext, nbdwire.AllocationContext}, 1, 1},
	} {
		for option, want := range map[nbdwire.Option]int{nbdwire.OptListMetaContext: q.listed, nbdwire.OptSetMetaContext: q.selected} {
			replies := c.Accepted(option, metaBody("disk0", q.queries...))
			if len(replies) != want || want == 1 && string(replies[0].Body[4:]) != nbdwire.AllocationContext {
				t.Errorf("option %d with %q: got %+v", option, q.queries, replies)
			}
		}
	}
}

func TestBlockStatusNeedsTheLastSelection(t *testing.T) {
	f := twoExports(t)
	for name, last := range map[string][]byte{
		"nothing":        metaBody("disk0"),
		"another export": metaBody("frozen", nbdwire.AllocationContext),
		"a failure":      {1},
	} {
		c := f.greeted()
		c.Accepted(nbdwire.OptStructuredReply, nil)
		c.Accepted(nbdwire.OptSetMetaContext, metaBody("disk0", nbdwire.AllocationContext))
		c.Option(nbdwire.OptSetMetaContext, last)
		c.Accepted(nbdwire.OptGo, infoBody("disk0"))
		if reply := c.Do(request(nbdwire.CmdBlockStatus, 0, 512), nil); reply.Errno != nbdwire.EINVAL {
			t.Errorf("after selecting %s: %+v", name, reply)
		}
	}
}

func TestHopelessHandshakesEnd(t *testing.T) {
	flags := nbdwire.AppendClientFlags(nil, nbdwire.FixedNewstyle)
	option := func(o nbdwire.Option, length uint32) []byte {
		return nbdwire.OptionHeader{Option: o, Length: length}.Append(nil)
	}
	for name, c := range map[string]struct {
		input []byte
		says  string
	}{
		"not NBD":       {[]byte("GET / HTTP/1.1\r\n\r\n"), "is it an NBD client"},
		"wrong magic":   {slices.Concat(flags, make([]byte, 16)), "wrong magic"},
		"a huge option": {slices.Concat(flags, option(nbdwire.OptGo, 1<<32-1)), "an option may have"},
		"a huge name":   {slices.Concat(flags, option(nbdwire.OptExportName, maxOptionBytes+1)), "an option may have"},
		"no end":        {slices.Concat(flags, bytes.Repeat(append(option(99, 8192), make([]byte, 8192)...), 129)), "a handshake 1048576"},
	} {
		t.Run(name, func(t *testing.T) {
			f := twoExports(t)
			client := nbdtest.Dial(t, f.addr)
			client.Write(c.input)
			client.ReadToEnd()
			f.awaitLog(c.says)
		})
	}
}

func TestOnlyTheHandshakeHasATimeLimit(t *testing.T) {
	t.Parallel()
	f := startDisk(t, newDisk(t, mib, never), func(l *limits) { l.handshake, l.stall = time.Second, 10*time.Millisecond })
	idle, slow := f.attach(nbdtest.Simple), f.greeted()
	slow.Accepted(nbdwire.OptList, nil)
	slow.ReadToEnd()
	f.awaitLog("the handshake took more than 1s")
	idle.ReadAt(0, 512)
}

func TestALongListIsSentInPieces(t *testing.T) {
	d, exports := newDisk(t, 512, never), memExports{}
	for i := range 5000 {
		exports[strconv.Itoa(i)] = d
	}
	socket := new(scriptedSocket)
	h := handshake{terms: terms{socket: socket}, gate: exports}
	if err := h.list(nil); err != nil || cap(h.replies) > 2*maxOptionBytes {
		t.Errorf("it took a buffer of %d bytes: %v", cap(h.replies), err)
	}
	if names := start(t, exports).greeted().Accepted(nbdwire.OptList, nil); len(names) != len(exports) {
		t.Errorf("%d names came", len(names))
	}
}
