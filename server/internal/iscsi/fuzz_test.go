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

// script is a socket that has all its input from the start, and discards output.
type script struct {
	net.Conn
	input *bytes.Reader
}

func (s script) Read(p []byte) (int, error)  { return s.input.Read(p) }
func (s script) Write(p []byte) (int, error) { return len(p), nil }

// play serves a stream to its end, and checks that nothing is left over.
func play(t *testing.T, stream []byte, gate *disktest.Gate) {
	gate.Volumes = map[string]*disktest.Volume{"a": disktest.NewVolume(128 << 10)}
	s := NewServer(gate, scsi.NewUnits(slog.New(slog.DiscardHandler)), Options{})
	s.limits.poolBytes = 128 << 10
	var err error
	s.pool, err = newPool(s.limits)
	must(t, err)
	socket, _ := net.Pipe()
	s.admit(script{socket, bytes.NewReader(stream)})
	s.running.Wait()
	must(t, s.Close())
	equal(t, s.pool.free, amount{s.limits.poolTasks, s.limits.poolBytes})
	equal(t, gate.Attached()+len(s.clients()), 0)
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
	f.Add(loginPDU(toFullFeature, fuzzNames+eager+" MaxBurstLength=512 ErrorRecoveryLevel=1 "+digests), false)
	f.Add(slices.Concat(loginPDU(0x44, "InitiatorName=iqn.x"), loginPDU(toFullFeature, "SessionType=Discovery")), false)
	f.Add(slices.Concat(loginPDU(0x81, fuzzNames+"AuthMethod=CHAP"), loginPDU(0, "CHAP_A=7"),
		loginPDU(0x81, "CHAP_N=u CHAP_R=0x00 CHAP_I=1 CHAP_C=0bQUI=")), true)
	f.Fuzz(func(t *testing.T, stream []byte, chap bool) {
		gate := &disktest.Gate{}
		if chap {
			gate.Account = disk.Account{User: "u", Secret: "s"}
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
	f.Fuzz(func(t *testing.T, stream []byte) {
		// The first command takes the unit attention.
		play(t, slices.Concat(loginPDU(toFullFeature, fuzzNames+eager), pdu(iscsiwire.Command, 0x80, 1, "", nil), stream), &disktest.Gate{})
	})
}
