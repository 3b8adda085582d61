package keys

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/zeebo/xxh3"
)

func inUTF16(text string, order binary.AppendByteOrder) string {
	var b []byte
	for _, code := range utf16.Encode([]rune(text)) {
		b = order.AppendUint16(b, code)
	}
	return string(b)
}

func TestKeyFilesReadTheSameHoweverSaved(t *testing.T) {
	for _, key := range []string{strings.Repeat("0a", keyBytes), "pässword of\ntwo lines"} {
		want, err := parseMaster([]byte(key))
		if err != nil {
			t.Fatal(err)
		}
		windows := strings.ReplaceAll(key+"\n", "\n", "\r\n")
		for _, content := range []string{
			key + "\n", windows, "\ufeff" + windows, "  " + key + " \t\n\n", windows + "\x1a", strings.ReplaceAll(key, "0a", "0A"),
			inUTF16("\ufeff"+windows, binary.LittleEndian), inUTF16("\ufeff"+windows, binary.BigEndian),
			inUTF16(windows, binary.LittleEndian), inUTF16(windows, binary.BigEndian),
		} {
			if got, err := parseMaster([]byte(content)); !bytes.Equal(got.secret, want.secret) || got.phrase != want.phrase {
				t.Errorf("%q reads as %q, %v", content, got.secret, err)
			}
		}
	}
}

func TestRandomBytesAreAKey(t *testing.T) {
	source, content := rand.NewChaCha8([32]byte{}), make([]byte, keyBytes)
	for range 5000 {
		_, _ = source.Read(content) // It never fails.
		if _, err := parseMaster(content); err != nil {
			t.Fatalf("%x %v", content, err)
		}
	}
}

func TestBadKeyFiles(t *testing.T) {
	for content, want := range map[string]string{"": "empty", "\ufeff\r\n": "empty", "hunter2": "too short", "p\xe4ssword in a code page": "UTF-8", strings.Repeat("k", 5000): "too long"} {
		if _, err := parseMaster([]byte(content)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.20q: %v", content, err)
		}
	}
}

func TestSaveNeverReplaces(t *testing.T) {
	path := filepath.Join(t.TempDir(), "key")
	if _, err := ReadMaster(path); !errors.Is(err, fs.ErrNotExist) {
		t.Fatal(err)
	}
	first := NewMaster()
	if err := first.Save(path); err != nil {
		t.Fatal(err)
	}
	if err := NewMaster().Save(path); !errors.Is(err, fs.ErrExist) {
		t.Fatal(err)
	}
	got, err := ReadMaster(path)
	info, _ := os.Stat(path)
	files, _ := os.ReadDir(filepath.Dir(path))
	if !bytes.Equal(got.secret, first.secret) || info.Mode() != 0o600 || len(files) != 1 {
		t.Fatal(err, info.Mode(), files)
	}
}

func TestWrapping(t *testing.T) {
	for _, master := range []Master{NewMaster(), {secret: []byte("a phrase of some length"), phrase: true}} {
		key := NewKey()
		w := master.Wrap("pool", key)
		if got, err := master.Unwrap("pool", w); got != key || bytes.Contains(w, key[:]) {
			t.Fatal(err)
		}
		_, otherKey := NewMaster().Unwrap("pool", w)
		_, otherPool := master.Unwrap("other", w)
		if otherKey != ErrWrong || otherPool != ErrWrong { //nolint:errorlint // They are returned bare.
			t.Error(otherKey, otherPool)
		}
		if !w.SameKey(NewMaster().Wrap("pool", key)) || w.SameKey(NewMaster().Wrap("pool", NewKey())) {
			t.Error("the fingerprint does not follow the pool key")
		}
		for i := range w {
			altered := slices.Clone(w)
			if altered[i] ^= 2; !errors.Is(altered.Check(), ErrAltered) || !errors.Is(w[:i].Check(), ErrAltered) {
				t.Errorf("damage at %d is not seen", i)
			}
		}
	}
	newer := append([]byte(magic), version+1)
	if err := Wrapped(binary.LittleEndian.AppendUint64(newer, xxh3.Hash(newer))).Check(); !errors.Is(err, ErrNewer) {
		t.Error(err)
	}
}
