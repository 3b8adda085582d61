package address

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestPlaces(t *testing.T) {
	t.Chdir("/usr")
	for text, want := range map[string]string{
		"disk.img":                                "/usr/disk.img",
		"nbd://Array":                             "nbd array:10809 ",
		"NBD://[::1]:99//a%20b":                   "nbd localhost:99 /a b",
		"nbds://127.0.0.1/x?tls-type=x509":        "nbd localhost:10809 x",
		"nbd+unix:///x?socket=a+b%26c":            "nbd /usr/a+b&c x",
		"nbd+unix:///?socket=%00/abstract":        "nbd @/abstract ",
		"iscsi://array/IQN.a:b/300?initiator=iqn": "iscsi array:3260 iqn.a:b 300",
	} {
		a, err := Parse(text)
		if err != nil || a.Place() != want {
			t.Errorf("%s is %q, not %q: %v", text, a.Place(), want, err)
		}
		t.Chdir("/")
		if again, err := Parse(a.Text); err != nil || again.Place() != want {
			t.Errorf("%s is another place from another directory: %v", a.Text, err)
		}
		t.Chdir("/usr")
	}
}

func TestRefusalsNameTheCauseAndNoSecret(t *testing.T) {
	for text, words := range map[string]string{
		"":                                       "empty",
		"http://array/sesame":                    "no kind of source",
		"iscsi://user%sesame@array/iqn/1":        "chap-secret-file=FILE",
		"iscsi://user:sesame/x@array/iqn/1":      "no URL",
		"iscsi://array/iqn/1?chap-secret=sesame": `no option "chap-secret"`,
		"iscsi://array/iqn/1?chap-user=a":        "needs chap-secret-file",
		"iscsi://array/iqn":                      "IQN/LUN",
		"iscsi://array/iqn/16384":                "from 0 to 16383",
		"nbd://array:70000":                      "a port",
		"nbd:///x":                               "no host",
		"nbd://array/x#y":                        "no URL",
		"nbd://array?tls-ca-file=/a":             "need nbds://",
		"nbds://array?tls-type=psk":              "only be x509",
		"nbds://array?tls-verify-peer=no":        "0 or 1",
		"nbd+unix://x?socket=/a":                 "three slashes",
		"nbd+unix:///?socket=/a&socket=/b":       "twice",
		"nbds+unix:///?socket=/a":                "needs tls-hostname",
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), words) || strings.Contains(err.Error(), "sesame") {
			t.Errorf("%s: want %q, got %v", text, words, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("nbds+unix:///x?socket=a%20b&tls-hostname=h&tls-ca-file=c")
	f.Add("iscsi://[::1]:1/iqn/2?chap-user=u&chap-secret-file=f")
	f.Fuzz(func(t *testing.T, text string) {
		if a, err := Parse(text); err == nil {
			if again, err := Parse(a.Text); err != nil || again.Text != a.Text || again.Endpoint != a.Endpoint {
				t.Errorf("%q became %q, and then %q: %v", text, a.Text, again.Text, err)
			}
		}
	})
}

func TestASecretSavedOnWindowsReadsTheSame(t *testing.T) {
	file := filepath.Join(t.TempDir(), "secret")
	for _, saved := range []string{"ab\n", "\xef\xbb\xbfab\r\n", "\xff\xfea\x00b\x00\r\x00\n\x00"} {
		a, err := Parse("iscsi://127.0.0.1/iqn.2026-12.test:t/0?chap-user=u&chap-secret-file=" + file)
		if err != nil || os.WriteFile(file, []byte(saved), 0o600) != nil {
			t.Fatal(err)
		}
		if ours, _, err := a.Accounts(); err != nil || ours.Secret != "ab" {
			t.Errorf("%q gave %q, %v", saved, ours.Secret, err)
		}
	}
}
