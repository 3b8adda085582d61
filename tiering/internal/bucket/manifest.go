package bucket

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/tiering/internal/keys"
)

// A manifest is stored as
//
//	| "slabdbak" | version | nonce | JSON | tag |
//	|     8      |    1    |  12   |      | 16  |
//
// sealed with AES-256-GCM under a key derived from the pool key and the
// backup's ID. The version is also that of the catalog's parts. Readers pass over
// fields that they do not know. The tag does not cover the version, so a later one
// must derive its key for another purpose.
const (
	manifestMagic   = "slabdbak"
	manifestVersion = 1
)

// Manifest describes a backup.
type Manifest struct {
	Taken       time.Time             `json:"taken"`
	Volumes     []layout.BackupVolume `json:"volumes"`
	Objects     int                   `json:"objects"`
	ObjectBytes int64                 `json:"object_bytes"`
	SentBytes   int64                 `json:"sent_bytes"`
	// Parts counts those of the catalog stream.
	Parts int `json:"parts"`
	// Loans are those that the stream's objects may name.
	Loans []Loan `json:"loans,omitempty"`
}

// Loan is a backup whose objects a pool reads.
type Loan struct {
	// Number is the borrower's for it, from 1.
	Number uint32 `json:"number"`
	Pool   string `json:"pool"`
	Backup string `json:"backup"`
	// SealedKey is the lender's pool key, under the borrower's.
	SealedKey []byte `json:"sealed_key"`
}

// NewLoan seals the lender's key. The Number is left to set.
func NewLoan(b Backup, lender, borrower keys.Key) Loan {
	return Loan{Pool: b.Pool, Backup: b.ID, SealedKey: borrower.Seal("loan "+b.Pool, lender[:])}
}

// Key is the lender's pool key.
func (l Loan) Key(borrower keys.Key) (lender keys.Key, err error) {
	k, err := borrower.Open("loan "+l.Pool, l.SealedKey)
	copy(lender[:], k)
	return lender, err
}

// PutManifest makes the backup exist.
func (b Backup) PutManifest(ctx context.Context, k keys.Key, m Manifest) error {
	encoded, err := json.Marshal(m)
	if err != nil {
		return err
	}
	return b.Store.Put(ctx, b.key(manifestName), sealManifest(encoded, b.ID, k))
}

func sealManifest(encoded []byte, id string, k keys.Key) []byte {
	return slices.Concat([]byte(manifestMagic), []byte{manifestVersion}, k.Seal("manifest "+id, encoded))
}

// Manifest reads the manifest.
func (b Backup) Manifest(ctx context.Context, k keys.Key) (m Manifest, err error) {
	err = b.Store.Load(ctx, b.key(manifestName), func(stored []byte) (err error) {
		m, err = decodeManifest(stored, b.ID, k)
		return err
	})
	if err != nil {
		err = fmt.Errorf("its manifest: %w", err)
	}
	return m, err
}

func decodeManifest(stored []byte, id string, k keys.Key) (m Manifest, err error) {
	rest, ok := bytes.CutPrefix(stored, []byte(manifestMagic))
	if !ok || len(rest) == 0 || rest[0] < manifestVersion {
		return m, keys.ErrAltered
	} else if rest[0] > manifestVersion {
		return m, keys.ErrNewer
	}
	encoded, err := k.Open("manifest "+id, rest[1:])
	if err != nil {
		return m, err
	}
	return parseManifest(encoded)
}

func parseManifest(encoded []byte) (m Manifest, err error) {
	// A loan becomes a path, which must stay within the account, and number 0 stands for no loan.
	bad := func(l Loan) bool {
		return l.Number == 0 || !poolID.MatchString(l.Pool) || !backupID.MatchString(l.Backup)
	}
	if json.Unmarshal(encoded, &m) != nil || slices.ContainsFunc(m.Loans, bad) {
		return Manifest{}, keys.ErrAltered
	}
	return m, nil
}
