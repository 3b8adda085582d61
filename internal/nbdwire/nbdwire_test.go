package nbdwire

import (
	"bytes"
	"encoding/hex"
	"errors"
	"strings"
	"testing"
)

func unhex(t testing.TB, s string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

// The expected bytes are worked out from the specification, not from the codec.
func TestEncodings(t *testing.T) {
	export := Export{SizeBytes: 1 << 40, Flags: HasFlags | CanFlush | CanFastZero, Name: "a", MinBlockBytes: 1, PreferredBlockBytes: 4096, MaxBlockBytes: 1 << 25}
	for want, got := range map[string][]byte{
		"4e42444d41474943 49484156454f5054 0003":                        AppendGreeting(nil, FixedNewstyle|NoZeroes),
		"49484156454f5054 00000007 00000009":                            OptionHeader{OptGo, 9}.Append(nil),
		"0003e889045565a9 0000000a 80000009 00000002":                   OptionReplyHeader{OptSetMetaContext, RepTooBig, 2}.Append(nil),
		"00000001 61 0002 0001 0003":                                    InfoRequest{"a", []InfoType{InfoName, InfoBlockSize}}.Append(nil),
		"00000001 61 00000001 00000002 623a":                            MetaRequest{"a", []string{"b:"}}.Append(nil),
		"0000 0000010000000000 0805":                                    export.AppendInfo(nil, InfoExport),
		"0001 61":                                                       export.AppendInfo(nil, InfoName),
		"0003 00000001 00001000 02000000":                               export.AppendInfo(nil, InfoBlockSize),
		"25609513 0012 0006 0000000000000001 0000000000000002 00000003": Request{FlagNoHole | FlagFastZero, CmdWriteZeroes, 1, 2, 3}.Append(nil),
		"67446698 0000001c 0000000000000001":                            SimpleReply{ENOSPC, 1}.Append(nil),
		"668e33ef 0001 0001 0000000000000001 0000000b 0000000000000002": AppendDataHeader(nil, Request{Cookie: 1, Offset: 2, Length: 3}, true),
		"668e33ef 0001 8001 0000000000000001 00000007 00000005 0001 78": AppendError(nil, 1, EIO, "x"),
		"668e33ef 0001 0005 0000000000000001 0000000c 00000002":         AppendStatusHeader(nil, 1, 2, DescriptorBytes),
		"00000200 00000003":                                             Descriptor{512, StateHole | StateZero}.Append(nil),
	} {
		if !bytes.Equal(got, unhex(t, want)) {
			t.Errorf("got %x, want %s", got, want)
		}
	}
}

func TestMalformedBodies(t *testing.T) {
	info := func(b []byte) error { _, err := ParseInfoRequest(b); return err }
	meta := func(b []byte) error { _, err := ParseMetaRequest(b); return err }
	status := func(b []byte) error { _, _, err := ParseStatus(b); return err }
	failure := func(b []byte) error { _, _, err := ParseError(b); return err }
	for _, c := range []struct {
		parse func([]byte) error
		body  string
	}{
		{info, ""},
		{info, "ffffffff 0000"},
		{info, "00000001 61"},
		{info, "00000000 0002 0001"},
		{info, "00000000 0000 00"},
		{info, "00001001" + strings.Repeat("61", MaxStringBytes+1) + "0000"},
		{meta, "00000000 ffffffff"},
		{meta, "00000000 00000001 00000002 61"},
		{meta, "00000000 00000000 00"},
		{status, "00000001"},
		{status, "00000001 00000000 00000000"},
		{failure, "00000000 0000"},
		{failure, "00000005 0002 78"},
		{new(Export).MergeInfo, "0000 00"},
		{new(Export).MergeInfo, "0003 00"},
	} {
		if err := c.parse(unhex(t, c.body)); !errors.Is(err, errMalformed) {
			t.Errorf("%.40s: got %v", c.body, err)
		}
	}
}

// FuzzParse holds that whatever is accepted encodes to the same bytes again.
func FuzzParse(f *testing.F) {
	f.Add(InfoRequest{"disk0", []InfoType{InfoBlockSize}}.Append(nil))
	f.Add(MetaRequest{"disk0", []string{AllocationContext, ""}}.Append(nil))
	f.Add(Request{FlagFUA, CmdWrite, 1, 2, 3}.Append(nil))
	f.Add(OptionHeader{OptGo, 6}.Append(nil))
	f.Fuzz(func(t *testing.T, b []byte) {
		same := func(err error, want, got []byte) {
			if err == nil && !bytes.Equal(got, want) {
				t.Errorf("%x came back as %x", want, got)
			}
		}
		info, err := ParseInfoRequest(b)
		same(err, b, info.Append(nil))
		meta, err := ParseMetaRequest(b)
		same(err, b, meta.Append(nil))
		if len(b) >= OptionHeaderBytes {
			header, err := ParseOptionHeader(b)
			same(err, b[:OptionHeaderBytes], header.Append(nil))
		}
		if len(b) >= RequestBytes {
			request, err := ParseRequest(b)
			same(err, b[:RequestBytes], request.Append(nil))
		}
	})
}
