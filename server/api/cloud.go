package api

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"time"
)

// Account describes a cloud account.
type Account struct {
	Name    string `json:"name"`
	State   string `json:"state" enum:"online,full,offline,removing"`
	Problem string `json:"problem,omitempty" doc:"Why it is offline or full."`

	URL                  string `json:"url"`
	Endpoint             string `json:"endpoint,omitempty"`
	Region               string `json:"region,omitempty"`
	Profile              string `json:"profile,omitempty"`
	KeyFile              string `json:"key_file"`
	CapacityBytes        int64  `json:"capacity_bytes" doc:"0 is no limit."`
	UploadBytesPerSecond int64  `json:"upload_bytes_per_second" doc:"0 is no limit."`
	Priority             int    `json:"priority" doc:"The lowest number is used first."`
	RetentionSeconds     int64  `json:"retention_seconds"`
	RepackBelow          int    `json:"repack_below" doc:"In percent."`
	ReadBack             bool   `json:"read_back"`

	UsedBytes    int64    `json:"used_bytes" doc:"The length of the objects that the pool knows."`
	GarbageBytes int64    `json:"garbage_bytes" doc:"The part of that which is dead."`
	Objects      int      `json:"objects"`
	Backups      int      `json:"backups" doc:"This pool's."`
	Pins         int      `json:"pins" doc:"Backups that this pool has restored, and still reads from."`
	Requests     Requests `json:"requests"`
}

// Requests are an account's since the server started, retries included.
type Requests struct {
	Gets          int64 `json:"gets"`
	Puts          int64 `json:"puts"`
	Lists         int64 `json:"lists"`
	Deletes       int64 `json:"deletes"`
	Errors        int64 `json:"errors"`
	SentBytes     int64 `json:"sent_bytes"`
	ReceivedBytes int64 `json:"received_bytes"`
}

// AccountChanges sets the settings that it has, and leaves the others.
type AccountChanges struct {
	URL                  *string `json:"url,omitempty" doc:"s3://bucket/prefix or file:///path."`
	Endpoint             *string `json:"endpoint,omitempty"`
	Region               *string `json:"region,omitempty"`
	Profile              *string `json:"profile,omitempty"`
	KeyFile              *string `json:"key_file,omitempty" doc:"Absolute."`
	CapacityBytes        *int64  `json:"capacity_bytes,omitempty"`
	UploadBytesPerSecond *int64  `json:"upload_bytes_per_second,omitempty"`
	Priority             *int    `json:"priority,omitempty"`
	RetentionSeconds     *int64  `json:"retention_seconds,omitempty" minimum:"0" maximum:"9000000000"`
	RepackBelow          *int    `json:"repack_below,omitempty"`
	ReadBack             *bool   `json:"read_back,omitempty"`
}

// AccountSpec asks for a new account. It needs a URL.
type AccountSpec struct {
	Name string `json:"name"`
	AccountChanges
	Beside bool `json:"beside,omitempty" doc:"Accept a prefix with backups that the key does not open."`
}

// NewAccount is an account that has just been added.
type NewAccount struct {
	Account
	Warnings []string `json:"warnings"`
}

// Key names the file of a master key.
type Key struct {
	KeyFile string `json:"key_file,omitempty" doc:"Absolute."`
}

// Rotation is the result of changing the master key.
type Rotation struct {
	Key
	Warnings []string `json:"warnings"`
}

// BucketPool is a pool that has a folder in an account.
type BucketPool struct {
	ID         string    `json:"id"`
	Own        bool      `json:"own" doc:"It is this pool."`
	Clearing   bool      `json:"clearing" doc:"This pool is clearing it away."`
	Backups    int       `json:"backups"`
	LastActive time.Time `json:"last_active,omitzero" doc:"About when it last started or uploaded."`
}

// Clearing asks for all that a dead pool has in an account to be deleted.
type Clearing struct {
	Pool string `json:"pool"`
	Key
}

// Expiry says what a deleted backup, or a cleared pool, is waiting for.
type Expiry struct {
	Done     bool      `json:"done"`
	After    time.Time `json:"after,omitzero" doc:"The end of the wait, before which nothing is deleted."`
	PinnedBy []string  `json:"pinned_by" doc:"The pools that still read from it."`
}

// Move asks for a volume and its snapshots to go to a tier now.
type Move struct {
	Tier string `json:"tier" enum:"ssd,hdd,cloud"`
}

// Accounts lists the cloud accounts, best first.
func (c *Client) Accounts(ctx context.Context) ([]Account, error) {
	return call[[]Account](ctx, c, http.MethodGet, "/accounts", none)
}

// AddAccount proves that a store works, and adds it.
func (c *Client) AddAccount(ctx context.Context, spec AccountSpec) (NewAccount, error) {
	return call[NewAccount](ctx, c, http.MethodPost, "/accounts", &spec)
}

// SetAccount changes an account's settings.
func (c *Client) SetAccount(ctx context.Context, name string, changes AccountChanges) (Account, error) {
	return call[Account](ctx, c, http.MethodPost, accountPath(name)+"/settings", &changes)
}

// RemoveAccount starts a job that ends when an account is empty and gone. With abandon, its store is not written.
func (c *Client) RemoveAccount(ctx context.Context, name string, abandon bool) (Job, error) {
	return call[Job](ctx, c, http.MethodDelete, fmt.Sprintf("%s?abandon=%t", accountPath(name), abandon), none)
}

// ClaimAccount declares that no copy of this pool uses an account.
func (c *Client) ClaimAccount(ctx context.Context, name string) (Account, error) {
	return call[Account](ctx, c, http.MethodPost, accountPath(name)+"/claim", none)
}

// BucketPools lists the pools in an account.
func (c *Client) BucketPools(ctx context.Context, account string) ([]BucketPool, error) {
	return call[[]BucketPool](ctx, c, http.MethodGet, accountPath(account)+"/pools", none)
}

// ClearPool begins to delete what a dead pool has in an account.
func (c *Client) ClearPool(ctx context.Context, account string, clearing Clearing) (Expiry, error) {
	return call[Expiry](ctx, c, http.MethodPost, accountPath(account)+"/clear", &clearing)
}

// RotateKey puts every account under another master key.
func (c *Client) RotateKey(ctx context.Context, key Key) (Rotation, error) {
	return call[Rotation](ctx, c, http.MethodPost, "/rotate-key", &key)
}

// MoveVolume starts a job that ends when a volume is on a tier.
func (c *Client) MoveVolume(ctx context.Context, name string, to Move) (Job, error) {
	return call[Job](ctx, c, http.MethodPost, volumePath(name)+"/tier", &to)
}

func accountPath(name string) string { return "/accounts/" + url.PathEscape(name) }
