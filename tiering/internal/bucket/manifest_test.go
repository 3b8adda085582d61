package bucket

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/slabd/slabd/tiering/internal/keys"
)

// The input is tried as it is, and sealed, as whoever has the key could.
func FuzzManifest(f *testing.F) {
	id, key := NewBackupID(time.Unix(0, 0)), keys.NewKey()
	f.Add([]byte(`{"parts":1,"volumes":[{"name":"v"}],"loans":[{"pool":"` + strings.Repeat("0", 32) + `","backup":"` + id + `"}]}`))
	f.Add([]byte(`{"loans":[{"pool":"..","backup":"x"}]}`))
	f.Add([]byte(manifestMagic + "\x02"))
	f.Fuzz(func(t *testing.T, input []byte) {
		if _, err := decodeManifest(input, id, key); !errors.Is(err, keys.ErrAltered) && !errors.Is(err, keys.ErrNewer) {
			t.Fatalf("an unsealed manifest gave %v", err)
		}
		m, err := decodeManifest(sealManifest(input, id, key), id, key)
		if err == nil && slices.ContainsFunc(m.Loans, func(l Loan) bool { return strings.ContainsAny(l.Pool+l.Backup, `./\`) }) {
			t.Fatalf("a loan leads out of the account: %+v", m.Loans)
		}
	})
}
