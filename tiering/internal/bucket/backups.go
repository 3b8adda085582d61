package bucket

import (
	"context"
	"crypto/rand"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/slabd/slabd/tiering/internal/store"
)

const (
	manifestName  = "manifest"
	partPrefix    = "catalog-"
	pinPrefix     = "pin-"
	goingPrefix   = "going-"
	backupsFolder = "backups/"
	idTime        = "20060102-150405"
)

var backupID = regexp.MustCompile(`^\d{8}-\d{6}-[a-z2-7]{8}$`)

// Backup is the place of a backup.
type Backup struct {
	Folder
	ID string
}

// NewBackupID has the time for people, and a random end for uniqueness.
func NewBackupID(now time.Time) string {
	return now.UTC().Format(idTime) + "-" + strings.ToLower(rand.Text()[:8])
}

// Begun is the time in the ID, or zero.
func (b Backup) Begun() time.Time {
	t, _ := time.Parse(idTime, b.ID[:len(idTime)])
	return t
}

// Backup names a backup in the folder.
func (f Folder) Backup(id string) Backup { return Backup{f, id} }

// Files is what a listing says about a backup.
type Files struct {
	Manifest bool
	Parts    int
	// Pins and Going name the pools that have put those marks.
	Pins, Going []string

	names []string
}

// Backups lists all that has a backup's ID, whole or not.
func (f Folder) Backups(ctx context.Context) (map[string]Files, error) {
	backups := map[string]Files{}
	return backups, f.Store.List(ctx, f.path(backupsFolder), func(e store.Entry) {
		id, name, _ := strings.Cut(e.Name, ".")
		if e.Folder || !backupID.MatchString(id) {
			return
		}
		files := backups[id]
		files.names = append(files.names, e.Name)
		if pool, ok := strings.CutPrefix(name, pinPrefix); ok && poolID.MatchString(pool) {
			files.Pins = append(files.Pins, pool)
		} else if pool, ok := strings.CutPrefix(name, goingPrefix); ok && poolID.MatchString(pool) {
			files.Going = append(files.Going, pool)
		} else if name == manifestName {
			files.Manifest = true
		} else if strings.HasPrefix(name, partPrefix) && !strings.Contains(name, ".") {
			files.Parts++
		}
		backups[id] = files
	})
}

// Files lists the backup afresh.
func (b Backup) Files(ctx context.Context) (Files, error) {
	backups, err := b.Backups(ctx)
	return backups[b.ID], err
}

func (b Backup) name(file string) string { return b.ID + "." + file }
func (b Backup) key(file string) string  { return b.path(backupsFolder + b.name(file)) }

// Pin says that a pool relies on the backup.
func (b Backup) Pin(ctx context.Context, pool string) error {
	return b.Store.Put(ctx, b.key(pinPrefix+pool), mark)
}

// Unpin undoes Pin.
func (b Backup) Unpin(ctx context.Context, pool string) error {
	return b.remove(ctx, backupsFolder, b.name(pinPrefix+pool))
}

// MarkGoing says that a pool means to delete the backup.
func (b Backup) MarkGoing(ctx context.Context, pool string) error {
	return b.Store.Put(ctx, b.key(goingPrefix+pool), mark)
}

// UnmarkGoing undoes MarkGoing.
func (b Backup) UnmarkGoing(ctx context.Context, pool string) error {
	return b.remove(ctx, backupsFolder, b.name(goingPrefix+pool))
}

// Erase removes the listed files. The manifest goes first, so that the backup is whole or does not exist.
func (b Backup) Erase(ctx context.Context, files Files) error {
	if err := b.remove(ctx, backupsFolder, b.name(manifestName)); err != nil {
		return err
	}
	rest := slices.DeleteFunc(slices.Clone(files.names), func(name string) bool { return name == b.name(manifestName) })
	return b.remove(ctx, backupsFolder, rest...)
}
