// Package store reaches an object store: S3, or a plain directory.
//
// A Store makes one attempt at a request. Steady wraps one, and retries,
// verifies, paces and counts. Nothing depends on conditional requests.
package store

import (
	"context"
	"errors"
	"fmt"
	"time"
)

const (
	// maxBytes is the most that is read in one request.
	maxBytes = 64 << 20
	// maxDeleteKeys is the most that S3 deletes in one request.
	maxDeleteKeys = 1000
)

// Store holds values under keys, which are paths below its own prefix.
type Store interface {
	// Prepare readies a place for its first use.
	Prepare(context.Context) error
	// Put stores a value durably and atomically. confirmed says that the store
	// answered with the right checksum.
	Put(ctx context.Context, key string, value []byte) (confirmed bool, err error)
	// Get returns all of a span, or fails.
	Get(ctx context.Context, key string, span Span) ([]byte, error)
	// List returns a page of what lies directly in a folder, which is empty or ends in a slash.
	List(ctx context.Context, folder, cursor string) (Page, error)
	// Delete removes up to 1,000 keys, which need not exist. With an error, left are those that may remain.
	Delete(ctx context.Context, keys []string) (left []string, err error)
}

// Span is a part of a value. The zero Span is all of it.
type Span struct{ Offset, Length int64 }

// Page is a part of a listing.
type Page struct {
	Entries []Entry
	// Next is the cursor of the next page, if there is one.
	Next string
}

// Entry is a value or a folder, named relative to the folder that was listed.
type Entry struct {
	Name      string
	Folder    bool
	SizeBytes int64
	Modified  time.Time
}

// Kinds of error.
var (
	// ErrMissing says that the store is there, and the value is not.
	ErrMissing = errors.New("it is missing")
	// ErrMisfit says that a value is too short for the span, or too long to read.
	ErrMisfit = errors.New("it has the wrong length")
	// ErrAltered says that a value did not read back as it was written.
	ErrAltered = errors.New("the store changes the bytes that it is given: check it, and any proxy before it")
)

// Lost reports whether an error is about one value, in a store that works.
func Lost(err error) bool { return errors.Is(err, ErrMissing) || errors.Is(err, ErrMisfit) }

// outlook says what trying again is likely to bring.
type outlook int

const (
	passing outlook = iota
	// throttled stores are at work, and worth a long wait.
	throttled
	// lasting faults need somebody to change something.
	lasting
)

// fault is a failed request, in words for users.
type fault struct {
	outlook outlook
	message string
}

func (f *fault) Error() string { return f.message }

func faultf(o outlook, format string, args ...any) error {
	return &fault{o, fmt.Sprintf(format, args...)}
}

func outlookOf(err error) outlook {
	if f, ok := errors.AsType[*fault](err); ok {
		return f.outlook
	}
	return passing
}
