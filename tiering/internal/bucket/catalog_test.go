package bucket

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/slabd/slabd/tiering/internal/keys"
	"github.com/slabd/slabd/tiering/internal/store"
)

func TestCatalogOfSeveralParts(t *testing.T) {
	dir, ctx, key := t.TempDir(), t.Context(), keys.NewKey()
	to, err := store.Open(store.Location{URL: "file://" + dir})
	if err != nil || to.Prepare(ctx) != nil {
		t.Fatal(err)
	}
	b := Folder{store.NewSteady(store.Tuning{Store: to}), strings.Repeat("0", 32)}.Backup(NewBackupID(time.Now()))
	stream := make([]byte, 2*partBytes+1000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(stream) // It never fails.
	parts, err := b.WriteCatalog(ctx, key, func(w io.Writer) error {
		_, err := w.Write(stream)
		return err
	})
	if files, _ := b.Files(ctx); parts != 3 || files.Parts != parts {
		t.Fatal(parts, files, err)
	}
	read := func() (got []byte, err error) {
		err = b.ReadCatalog(ctx, key, Manifest{Parts: parts}, func(r io.Reader) (err error) {
			got, err = io.ReadAll(r)
			return err
		})
		return got, err
	}
	if got, err := read(); !bytes.Equal(got, stream) || err != nil {
		t.Fatal(len(got), err)
	}

	if err := os.Rename(filepath.Join(dir, b.key("catalog-000002")), filepath.Join(dir, b.key("catalog-000001"))); err != nil {
		t.Fatal(err)
	}
	if got, err := read(); !errors.Is(err, keys.ErrAltered) || !bytes.HasPrefix(stream, got) {
		t.Errorf("a part in another's place: %v", err)
	}
}
