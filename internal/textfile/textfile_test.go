package textfile

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestSecretFiles(t *testing.T) {
	path := filepath.Join(t.TempDir(), "secret")
	read := func(content string) (string, error) {
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		return ReadSecret(path)
	}
	for _, content := range []string{
		"p ä", "p ä\n", "p ä \r\n\r\n", "\xef\xbb\xbfp ä\r\n",
		"\xff\xfep\x00 \x00\xe4\x00\r\x00\n\x00", "\xfe\xff\x00p\x00 \x00\xe4", "p\x00 \x00\xe4\x00", "\x00p\x00 \x00\xe4",
	} {
		if got, err := read(content); got != "p ä" || err != nil {
			t.Errorf("%q was read as %q: %v", content, got, err)
		}
	}
	for content, want := range map[string]string{
		"": "empty", "\xef\xbb\xbf\r\n": "empty", "a\nb": "several lines", "p \xe4": "UTF-8", "\xff\xfep\x00q": "UTF-8",
		"\xff\xfe\x00\x00p\x00\x00\x00": "UTF-8", strings.Repeat("a", maxSecretBytes+1): "too long",
	} {
		if _, err := read(content); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.20q: got %v, want %q", content, err, want)
		}
	}
}
