package bucket

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/slabd/slabd/tiering/internal/keys"
)

// The input is tried as a stored manifest, and as what whoever has the key could have sealed.
func FuzzManifest(f *testing.F) {
	id, key := NewBackupID(time.Unix(0, 0)), keys.NewKey()
	place := `"pool":"` + strings.Repeat("0", 32) + `","backup":"` + id + `"`
	whole := []byte(`{"taken":"2026-12-21T02:20:57.5+01:00","objects":2,"object_bytes":9,"sent_bytes":8,"parts":1,"later":[null],` +
		`"volumes":[{"name":"v","size_bytes":512,"mapped_bytes":0,"snapshots":1}],"loans":[{"number":1,` + place + `,"sealed_key":"QUI="}]}`)
	if m, err := decodeManifest(sealManifest(whole, id, key), id, key); err != nil || len(m.Loans) != 1 {
		f.Fatal(m, err)
	}
	f.Add(whole)
	f.Add([]byte(`{"loans":[{"number":1,"pool":"..","backup":"x"}]}`))
	f.Add([]byte(`{"loans":[{` + place + `}]}`))
	f.Add([]byte(manifestMagic + "\x02"))
	f.Fuzz(func(t *testing.T, input []byte) {
		if _, err := decodeManifest(input, id, key); !errors.Is(err, keys.ErrAltered) && !errors.Is(err, keys.ErrNewer) {
			t.Fatalf("an unsealed manifest gave %v", err)
		}
		m, _ := parseManifest(input)
		if slices.ContainsFunc(m.Loans, func(l Loan) bool { return l.Number == 0 || strings.ContainsAny(l.Pool+l.Backup, `./\`) }) {
			t.Fatalf("a loan leads out of the account, or has no number: %+v", m.Loans)
		}
	})
}
