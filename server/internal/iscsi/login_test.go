package iscsi

import (
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/slabd/slabd/internal/iscsitest"
	"github.com/slabd/slabd/internal/iscsiwire"
	"github.com/slabd/slabd/server/internal/disk"
)

const toFullFeature = iscsiwire.Transit | 1<<2 | iscsiwire.Flags(iscsiwire.FullFeature)

func TestKeysAreNegotiated(t *testing.T) {
	c := start(t).attach("FirstBurstLength=65536 MaxBurstLength=0x4000 HeaderDigest=MD5,None DataDigest=MD5 MaxConnections=8 " +
		"ErrorRecoveryLevel=2 DefaultTime2Wait=2 DefaultTime2Retain=20 MaxOutstandingR2T=0 DataPDUInOrder=No ImmediateData=Maybe " +
		"InitialR2T=No OFMarker=Yes X-com.example.key=1")
	for _, want := range iscsitest.Keys("FirstBurstLength=16384 MaxBurstLength=16384 HeaderDigest=None DataDigest=Reject MaxConnections=1 " +
		"ErrorRecoveryLevel=0 DefaultTime2Wait=2 DefaultTime2Retain=0 MaxOutstandingR2T=Reject DataPDUInOrder=Yes ImmediateData=Reject " +
		"InitialR2T=No OFMarker=No X-com.example.key=NotUnderstood TargetPortalGroupTag=1 MaxRecvDataSegmentLength=65536") {
		if got := c.Answer(want.Key); got != want.Value {
			t.Errorf("%s is %q, want %q", want.Key, got, want.Value)
		}
	}
	equal(t, c.MaxCmdSN-c.CmdSN+1, 128)
	c.LogOut()
}

func manyKeys(n int) (keys string) {
	for i := range n {
		keys += fmt.Sprintf("X-com.example.key%d=1 ", i)
	}
	return keys
}

func TestTextSpansPDUsBothWays(t *testing.T) {
	c := start(t).attach(manyKeys(600) + "MaxRecvDataSegmentLength=512")
	equal(t, c.Answer("X-com.example.key599"), iscsiwire.NotUnderstood)
	answers := c.Text(manyKeys(200) + "MaxBurstLength=512 SendTargets=")
	equal(t, len(answers), 203)
	equal(t, answers[200].Value, iscsiwire.Rejected)
	equal(t, answers[201].Value, target)
}

func TestLoginsAreRefusedWithTheirStatus(t *testing.T) {
	f := start(t, func(f *fixture) { f.gate.Volumes["b"], f.gate.Denied = f.volume, "b" })
	const me = "InitiatorName=iqn.x "
	for keys, want := range map[string]iscsiwire.LoginStatus{
		me + "TargetName=" + strings.ToUpper(target):               iscsiwire.LoginSucceeded,
		me + "TargetName=" + DefaultPrefix + ":b":                  iscsiwire.NotAuthorized,
		me + "TargetName=" + DefaultPrefix + ":c":                  iscsiwire.TargetNotFound,
		me + "TargetName=iqn.other:a":                              iscsiwire.TargetNotFound,
		me:                                                         iscsiwire.MissingParameter,
		"TargetName=" + target:                                     iscsiwire.MissingParameter,
		"InitiatorName=" + strings.Repeat("n", 224):                iscsiwire.InitiatorError,
		me + "SessionType=Other":                                   iscsiwire.SessionUnsupported,
		me + "SessionType=Discovery =1":                            iscsiwire.InitiatorError,
		me + "SessionType=Discovery DataDigest=None DataDigest=No": iscsiwire.InitiatorError,
		me + "SessionType=Discovery MaxRecvDataSegmentLength=1":    iscsiwire.InitiatorError,
		me + "SessionType=Discovery " + manyKeys(2000):             iscsiwire.TargetOutOfResources,
	} {
		c := f.dial()
		if got := c.Negotiate(toFullFeature, keys); got != want {
			t.Errorf("%.80s got %04xh, want %04xh", keys, got, want)
		}
		if want != iscsiwire.LoginSucceeded {
			c.AwaitEnd()
		}
		c.Drop()
	}

	for want, spoil := range map[iscsiwire.LoginStatus]func(*iscsiwire.Header){
		iscsiwire.VersionUnsupported: func(h *iscsiwire.Header) { h[3] = 1 },
		iscsiwire.NoSuchSession:      func(h *iscsiwire.Header) { h.SetSession(iscsiwire.ISID{}, 9) },
		iscsiwire.InitiatorError:     func(h *iscsiwire.Header) { h[1] = 0x86 }, // to a stage that is reserved
	} {
		c := f.dial()
		h := c.Request(iscsiwire.LoginRequest|iscsiwire.Immediate, toFullFeature)
		spoil(&h)
		c.Send(h, iscsitest.Keys(me+"TargetName="+target).Encode())
		p := c.Receive(iscsiwire.LoginResponse)
		equal(t, p.LoginStatus(), want)
		c.Drop()
	}
}

func TestCHAP(t *testing.T) {
	account := disk.Account{User: "user", Secret: "the-host-secret", TargetUser: "slabd", TargetSecret: "the-target-secret"}
	f := start(t, func(f *fixture) { f.gate.Account = account })
	for algorithms, chosen := range map[string]string{"5": "5", "6,5": "6", "8,7,6,5": "7"} {
		for _, mutual := range []string{"", account.TargetSecret} {
			c := iscsitest.Attach(t, f.address, iscsitest.Login{Target: target, User: "user", Secret: account.Secret, Algorithms: algorithms, TargetSecret: mutual})
			equal(t, c.Answer("CHAP_A"), chosen)
			c.LogOut()
		}
	}
	c := iscsitest.Attach(t, f.address, iscsitest.Login{User: "user", Secret: account.Secret})
	equal(t, len(c.Text("SendTargets=All")), 2)

	for _, l := range []iscsitest.Login{
		{}, {Target: target},
		{Target: target, User: "user", Secret: account.TargetSecret},
		{Target: target, User: account.Secret, Secret: account.Secret},
		{Target: target, User: "user", Secret: account.Secret, Algorithms: "8"},
	} {
		equal(t, f.dial().LogIn(l), iscsiwire.AuthenticationFailed)
	}
	const names, leave = "InitiatorName=iqn.x TargetName=" + target, iscsiwire.Transit | 1
	equal(t, f.dial().Negotiate(toFullFeature, names), iscsiwire.AuthenticationFailed)

	// Asking to move on does not skip the proof, nor does the target answer its own challenge.
	c = f.dial()
	for _, keys := range []string{names + " AuthMethod=None,CHAP", "", "CHAP_A=5", ""} {
		equal(t, c.Negotiate(leave, keys), iscsiwire.LoginSucceeded)
	}
	equal(t, f.gate.Attached(), 0)
	id, _ := iscsiwire.ParseNumber(c.Answer("CHAP_I"))
	challenge, _ := iscsiwire.ParseBinary(c.Answer("CHAP_C"))
	proof := iscsiwire.FormatBinary(iscsiwire.MD5.Response(byte(id), account.Secret, challenge))
	equal(t, c.Negotiate(leave, "CHAP_N=user CHAP_R="+proof+" CHAP_I=1 CHAP_C="+c.Answer("CHAP_C")), iscsiwire.AuthenticationFailed)
	if f.awaitLog("challenge back"); strings.Contains(f.log(), "-secret") {
		t.Errorf("a secret is in the log:\n%s", f.log())
	}
}

func TestDiscovery(t *testing.T) {
	for _, listen := range []string{"127.0.0.1:0", "[::1]:0"} {
		t.Run(listen, func(t *testing.T) {
			f := start(t, func(f *fixture) {
				for i := range 300 {
					f.gate.Volumes[fmt.Sprint("v", i)] = f.volume
				}
				f.listen, f.gate.Denied = listen, "v7"
			})
			c := iscsitest.Attach(t, f.address, iscsitest.Login{Keys: "MaxBurstLength=512"})
			equal(t, c.Answer("MaxBurstLength"), iscsiwire.Irrelevant)
			all := c.Text("SendTargets=All")
			equal(t, len(all), 2*300)
			equal(t, [2]string{all[0].Value, all[1].Value}, [2]string{target, f.address + ",1"})
			equal(t, len(c.Text("SendTargets="+DefaultPrefix+":v7")), 0)
			c.Start(&iscsitest.Command{})
			rejected(t, c, iscsiwire.ProtocolError)
			c.LogOut()
			f.attach("").Ping("")
		})
	}
}

func TestPortalAddress(t *testing.T) {
	local := &net.TCPAddr{IP: net.ParseIP("::ffff:192.0.2.1"), Port: 3260}
	for portal, want := range map[string]string{
		"": "192.0.2.1:3260", "nat.example": "nat.example:3260", "nat.example:1": "nat.example:1",
		"2001:db8::1": "[2001:db8::1]:3260", "[2001:db8::1]": "[2001:db8::1]:3260",
	} {
		equal(t, portalAddress(portal, local), want)
	}
}

func TestSnapshotsAreTargetsToo(t *testing.T) {
	f := start(t, func(f *fixture) { f.gate.Volumes["a@s"], f.volume.Protected = f.volume, true })
	iscsitest.Attach(t, f.address, iscsitest.Login{Target: target + ":s"}).Expect(0x07_27_00, write(0, noise(1, 512)))
}

func TestReinstatementWaitsForTheOldSessionsWrites(t *testing.T) {
	f := start(t)
	old := iscsitest.Attach(t, f.address, iscsitest.Login{Target: target})
	other := f.attach("")
	entered, release := f.volume.Hold(t, "write", 0)
	old.Start(write(0, noise(1, 512)))
	<-entered
	time.AfterFunc(50*time.Millisecond, release)
	iscsitest.Attach(t, f.address, iscsitest.Login{Target: target})
	f.holds(0, noise(1, 512))
	old.AwaitEnd()
	other.Ping("")
}

func TestRegistrationsFollowNameAndISID(t *testing.T) {
	f := start(t)
	as := func(name string, isid byte) *iscsitest.Client {
		return iscsitest.Attach(t, f.address, iscsitest.Login{Target: target, Initiator: name, ISID: isid})
	}
	c := as("iqn.one", 1)
	c.Expect(good, iscsitest.ReserveOut(0, 0, 0, 1, 0))
	c.Expect(good, iscsitest.ReserveOut(1, 1, 1, 0, 0))
	c.LogOut()
	as("iqn.one", 2).Expect(iscsitest.Conflict, write(0, noise(1, 512)))
	as("iqn.two", 1).Expect(iscsitest.Conflict, write(0, noise(1, 512)))
	c = as("IQN.ONE", 1)
	c.Expect(good, write(0, noise(1, 512)))
	status := c.Expect(good, &iscsitest.Command{CDB: x("5e03 0000000000 00ff"), In: 255})
	equal(t, string(status[32:]), "\x45\x00\x00\x1ciqn.one,i,0x800000000001\x00\x00\x00\x00")
}
