package iscsiwire

import (
	"bytes"
	"encoding/hex"
	"errors"
	"slices"
	"testing"
)

// The digests are those of RFC 7143, appendix A.4.
func TestDigestsMatchTheStandard(t *testing.T) {
	f := Framing{HeaderDigest: true, DataDigest: true}
	read := Header{0: 0x01, 1: 0xc0, 16: 0x14, 22: 0x04, 27: 0x14, 31: 0x18, 32: 0x28, 40: 0x02}
	if got := hex.EncodeToString(f.AppendHead(nil, &read, 0)[HeaderBytes:]); got != "563a96d9" {
		t.Errorf("the digest of a READ is %s", got)
	}
	// The last three zeros are padding.
	if got := hex.EncodeToString(f.AppendTail(nil, make([]byte, 29))); got != "000000aa36918a" {
		t.Errorf("29 zeros are followed by %s", got)
	}
}

func TestReadNoticesEveryFlippedBit(t *testing.T) {
	f, h := Framing{HeaderDigest: true, DataDigest: true}, NewHeader(NOPOut, Final, 7)
	pdu := f.Append(nil, &h, []byte("hello"))
	if got, data, err := f.Read(bytes.NewReader(pdu), 5); err != nil || string(data) != "hello" || got.Get(TaskTag) != 7 {
		t.Fatalf("read %x, %q: %v", got, data, err)
	}
	if _, _, err := f.Read(bytes.NewReader(pdu), 4); !errors.Is(err, ErrTooLong) {
		t.Errorf("beyond the limit: %v", err)
	}
	for bit := range 8 * len(pdu) {
		bad := slices.Clone(pdu)
		bad[bit/8] ^= 1 << (bit % 8)
		if _, _, err := f.Read(bytes.NewReader(bad), 100); err == nil {
			t.Errorf("bit %d went unnoticed", bit)
		}
	}
}

func TestResponseIsTheHashOfIDSecretAndChallenge(t *testing.T) {
	// The published hashes of "abc".
	for list, want := range map[string]string{"5": "900150983cd24fb0", "9,6,5": "a9993e364706816a", "8,7,6,5": "ba7816bf8f01cfea"} {
		a, ok := ChooseAlgorithm(list)
		if !ok || hex.EncodeToString(a.Response('a', "b", []byte("c"))[:8]) != want {
			t.Errorf("CHAP_A=%s chose %d, or hashes wrongly", list, a)
		}
	}
}

func TestValues(t *testing.T) {
	for value, want := range map[string]string{"0x4142": "AB", "0X142": "\x01B", "0bQUI=": "AB", "0x": "", "4142": "", "0xzz": ""} {
		if got, ok := ParseBinary(value); ok != (want != "") || ok && string(got) != want {
			t.Errorf("%q is %q, %v", value, got, ok)
		}
	}
	for value, want := range map[string]int{"512": 512, "0x200": 512, "": -1, "-1": -1, "99999999999": -1, "1_0": -1} {
		if got, ok := ParseNumber(value); ok != (want >= 0) || ok && got != want {
			t.Errorf("%q is %d, %v", value, got, ok)
		}
	}
}

func FuzzRead(f *testing.F) {
	h := NewHeader(Command, Final, 1)
	f.Add(Framing{}.Append(nil, &h, []byte("data!")), false)
	f.Add(Framing{true, true}.Append(nil, &h, []byte("data!")), true)
	f.Add(bytes.Repeat([]byte{0xff}, 2000), false)
	f.Fuzz(func(t *testing.T, b []byte, digests bool) {
		framing := Framing{digests, digests}
		h, data, err := framing.Read(bytes.NewReader(b), 1024)
		if err != nil {
			return
		}
		h[4] = 0
		if again, same, err := framing.Read(bytes.NewReader(framing.Append(nil, &h, data)), 1024); err != nil || again != h || !bytes.Equal(same, data) {
			t.Errorf("%x came back as %x: %v", h, again, err)
		}
	})
}

func FuzzText(f *testing.F) {
	for _, seed := range []string{"", "A=b\x00C=\x00", "A=b", "=b\x00", "CHAP_A=8,7\x00CHAP_C=0bQUI=\x00\x00", "N=0x1f\x00"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		text, err := ParseText(b)
		if err != nil {
			return
		}
		if again, err := ParseText(text.Encode()); err != nil || !slices.Equal(again, text) {
			t.Errorf("%q came back as %q: %v", text, again, err)
		}
		for _, p := range text {
			if value, ok := ParseBinary(p.Value); ok {
				if again, _ := ParseBinary(FormatBinary(value)); !bytes.Equal(again, value) {
					t.Errorf("%x came back as %x", value, again)
				}
			}
			if n, ok := ParseNumber(p.Value); ok && n < 0 {
				t.Errorf("%q is %d", p.Value, n)
			}
			if a, ok := ChooseAlgorithm(p.Value); ok && (a < MD5 || a > SHA256) {
				t.Errorf("%q chose %d", p.Value, a)
			}
		}
	})
}

func FuzzTransportID(f *testing.F) {
	f.Add([]byte(TransportID("iqn.A", ISID{1, 2, 3, 4, 5, 0xab})))
	f.Add([]byte("\x45\x00\xff\xfc"))
	f.Fuzz(func(t *testing.T, b []byte) {
		id, length := ParseTransportID(b)
		if again, n := ParseTransportID([]byte(id)); length > len(b) || again != id || n != len(id) {
			t.Errorf("%q came back as %q", id, again)
		}
	})
}
