package iscsi

import (
	"bytes"
	"log/slog"
	"net"
	"slices"
	"testing"

	"github.com/slabd/slabd/internal/iscsitest"
	"github.com/slabd/slabd/internal/iscsiwire"
	"github.com/slabd/slabd/server/internal/disk"
	"github.com/slabd/slabd/server/internal/disktest"
	"github.com/slabd/slabd/server/internal/scsi"
)

// rightResponse in a stream is replaced by the answer to the target's MD5 challenge.
const rightResponse = "0x<the response of MD5 goes here.>"

// script is a socket that has all its input from the start, and discards output.
type script struct {
	net.Conn
	stream []byte
	input  *bytes.Reader
}

func (s script) Read(p []byte) (int, error) { return s.input.Read(p) }

func (s script) Write(p []byte) (int, error) {
	if at := bytes.Index(s.stream, []byte(rightResponse)); at >= 0 && iscsiwire.Opcode(p[0]) == iscsiwire.LoginResponse {
		text, _ := iscsiwire.ParseText(p[min(iscsiwire.HeaderBytes, len(p)):]) // none, if this is only a part
		number, _ := text.Get("CHAP_I")
		value, _ := text.Get("CHAP_C")
		id, _ := iscsiwire.ParseNumber(number)
		if challenge, ok := iscsiwire.ParseBinary(value); ok {
			copy(s.stream[at:], iscsiwire.FormatBinary(iscsiwire.MD5.Response(byte(id), "s", challenge)))
		}
	}
	return len(p), nil
}

// player returns a function that serves a stream to its end, checks that nothing
// is left over, and reports whether there was a session. All streams share a pool.
func player(f *testing.F) func(t testing.TB, stream []byte, gate *disktest.Gate) bool {
	l := defaultLimits
	l.poolBytes = 128 << 10
	shared, err := newPool(l)
	must(f, err)
	f.Cleanup(func() { must(f, shared.close()) })
	return func(t testing.TB, stream []byte, gate *disktest.Gate) bool {
		gate.Volumes = map[string]*disktest.Volume{"a": disktest.NewVolume(128 << 10)}
		s := NewServer(gate, scsi.NewUnits(slog.New(slog.DiscardHandler)), Options{})
		defer s.stop()
		s.pool = shared
		socket, _ := net.Pipe()
		stream = slices.Clone(stream)
		s.admit(script{socket, stream, bytes.NewReader(stream)})
		s.running.Wait()
		equal(t, shared.free, amount{l.poolTasks, l.poolBytes})
		equal(t, gate.Attached()+len(s.clients())+len(shared.targets), 0)
		return s.lastTSIH > 0
	}
}

func pdu(op iscsiwire.Opcode, flags iscsiwire.Flags, tag uint32, fields string, data []byte) []byte {
	h := iscsiwire.NewHeader(op|iscsiwire.Immediate, flags, tag)
	copy(h[20:], x(fields))
	return iscsiwire.Framing{}.Append(nil, &h, data)
}

func loginPDU(flags iscsiwire.Flags, keys string) []byte {
	return pdu(iscsiwire.LoginRequest, flags, 0, "", iscsitest.Keys(keys).Encode())
}

const fuzzNames = "InitiatorName=iqn.x TargetName=" + target + " "

func FuzzLogin(f *testing.F) {
	play, account := player(f), disk.Account{User: "u", Secret: "s", TargetUser: "t", TargetSecret: "z"}
	mutual := slices.Concat(loginPDU(0x81, fuzzNames+"AuthMethod=CHAP"), loginPDU(0, "CHAP_A=5"),
		pdu(iscsiwire.LoginRequest, 0x83, 0, "", []byte("CHAP_N=u\x00CHAP_R="+rightResponse+"\x00CHAP_I=1\x00CHAP_C=0bQUI=\x00")))
	equal(f, play(f, mutual, &disktest.Gate{Account: account}), true)
	f.Add(mutual, true)
	f.Add(loginPDU(toFullFeature, fuzzNames+eager+" MaxBurstLength=512 ErrorRecoveryLevel=1 "+digests), false)
	f.Add(slices.Concat(loginPDU(0x44, "InitiatorName=iqn.x"), loginPDU(toFullFeature, "SessionType=Discovery"),
		pdu(iscsiwire.TextRequest, 0x80, 1, "ffffffff", []byte("SendTargets=All\x00"))), false)
	f.Fuzz(func(t *testing.T, stream []byte, chap bool) {
		gate := &disktest.Gate{}
		if chap {
			gate.Account = account
		}
		play(t, stream, gate)
	})
}

func FuzzSession(f *testing.F) {
	const numbers = " 00000000 00000000 "
	write := pdu(iscsiwire.Command, iscsiwire.Writes, 2, "00000400"+numbers+"2a00 00000001 00 0002", make([]byte, 512))
	f.Add(slices.Concat(write, pdu(iscsiwire.DataOut, iscsiwire.Final, 2, "ffffffff"+numbers+"00000000 00000000 00000200", make([]byte, 512))))
	f.Add(slices.Concat(write, pdu(iscsiwire.TaskRequest, 0x81, 3, "00000002", nil), pdu(iscsiwire.TaskRequest, 0x87, 4, "", nil)))
	f.Add(pdu(iscsiwire.Command, 0xc2, 2, "00020000"+numbers+"08", nil))
	f.Add(slices.Concat(pdu(iscsiwire.TextRequest, 0x40, 2, "ffffffff", []byte("SendT")), pdu(iscsiwire.TextRequest, 0x80, 2, "00000001", []byte("argets=\x00"))))
	f.Add(slices.Concat(pdu(iscsiwire.NOPOut, 0x80, 2, "", []byte("ping")), pdu(iscsiwire.LogoutRequest, 0x80, 3, "", nil)))
	// Ordered commands in the window, with data at once and to be asked for.
	for _, flags := range []iscsiwire.Flags{0xa1, 0xa2, 0xa3} {
		whole := pdu(iscsiwire.Command, flags, 2, "00000200"+numbers+"2a08 00000001 00 0001", make([]byte, 512))
		whole[0] &^= byte(iscsiwire.Immediate)
		f.Add(slices.Concat(whole, pdu(iscsiwire.Command, flags, 3, "00020000"+numbers+"2e02 00000000 00 0100", nil),
			pdu(iscsiwire.DataOut, 0, 3, "00000001", []byte("data")), pdu(iscsiwire.SNACK, 0x80, 3, "", nil)))
	}
	// The first command takes the unit attention.
	play, opening := player(f), slices.Concat(loginPDU(toFullFeature, fuzzNames+eager), pdu(iscsiwire.Command, 0x80, 1, "", nil))
	f.Fuzz(func(t *testing.T, stream []byte) {
		equal(t, play(t, slices.Concat(opening, stream), &disktest.Gate{}), true)
	})
}
