package access

import (
	"testing"

	"github.com/slabd/slabd/server/api"
	"github.com/slabd/slabd/server/internal/disk"
)

func TestNoRulesMeansThisMachine(t *testing.T) {
	for addr, want := range map[string]bool{
		"127.0.0.1": true, "127.9.9.9": true, "::1": true, "::ffff:127.0.0.1": true, "10.0.0.1": true, "::ffff:10.0.0.1": true,
		"10.0.0.2": false, "fe80::1%eth0": false,
	} {
		if got := (policy{}).judge(from(addr)).admitted; got != want {
			t.Errorf("%s: admitted is %v", addr, got)
		}
	}
	if !(policy{}).judge(disk.Client{}).admitted {
		t.Error("a Unix socket is not admitted")
	}
}

func TestEveryConditionMustHold(t *testing.T) {
	const iqn = "iqn.2004-10.com.example:k1"
	iscsi := func(addr, initiator, user, secret string) disk.Client {
		c := from(addr)
		c.Initiator, c.CHAP = initiator, disk.Account{User: user, Secret: secret}
		return c
	}
	certified := func(names ...string) disk.Client { return disk.Client{CertificateNames: names} }
	for _, c := range []struct {
		spec    api.RuleSpec
		in, out []disk.Client
	}{{
		api.RuleSpec{Terms: networks("10.1.0.9/16", "::ffff:10.2.0.0/112", "fe80::/64")},
		[]disk.Client{from("10.1.2.3"), from("::ffff:10.1.2.3"), from("10.2.0.1"), from("fe80::1%eth0")},
		[]disk.Client{from("10.3.0.1"), from("127.0.0.1"), from("10.0.0.1"), {}},
	}, {
		api.RuleSpec{Terms: networks("::1")}, []disk.Client{from("::1"), {}}, []disk.Client{from("127.0.0.1")},
	}, {
		api.RuleSpec{Terms: api.Terms{From: []string{"10.1.0.1"}, Initiators: []string{"eui.1", iqn}, CHAPUser: "u"}, CHAPSecret: "s"},
		[]disk.Client{iscsi("10.1.0.1", iqn, "u", "s"), iscsi("10.1.0.1", "EUI.1", "u", "s")},
		[]disk.Client{
			from("10.1.0.1"), iscsi("10.1.0.2", iqn, "u", "s"), iscsi("10.1.0.1", iqn+"0", "u", "s"), iscsi("10.1.0.1", iqn, "v", "s"),
			iscsi("10.1.0.1", iqn, "u", "t"), iscsi("10.1.0.1", iqn, "", ""), iscsi("10.1.0.1", "iqn.2004-10.com.example:\u212a1", "u", "s"),
		},
	}, {
		api.RuleSpec{Terms: api.Terms{TLSNames: []string{"a.example"}}},
		[]disk.Client{certified("b", "A.example")}, []disk.Client{certified(), certified("*.example")},
	}} {
		r, err := parseRule(c.spec)
		if err != nil {
			t.Fatal(err)
		}
		for i, client := range append(c.in, c.out...) {
			if v := (policy{Rules: []rule{r}}).judge(client); v.admitted != (i < len(c.in)) {
				t.Errorf("%+v and %+v: %+v", c.spec.Terms, client, v)
			}
		}
	}
}
