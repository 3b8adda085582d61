package statedir

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"unicode/utf8"

	"github.com/slabd/slabd/foreignlun"
	"github.com/slabd/slabd/internal/durable"
)

const (
	listName     = "devices.json"
	listFormat   = 1
	maxListBytes = 1 << 20
)

// ErrNoPool is the kind of error for a directory that has no device list.
var ErrNoPool = errors.New("has no pool")

// List says which pool a directory serves, and where its devices are.
type List struct {
	PoolID string   `json:"pool"`
	Paths  []string `json:"devices"` // absolute, or URLs
}

type listFile struct {
	Format int `json:"format"`
	// Dir is where the list was written, so that devices inside the directory
	// can follow it when it is moved or copied.
	Dir string `json:"dir,omitempty"`
	List
}

// ReadList reads the device list, which a user may have edited.
func (d *Dir) ReadList() (List, error) {
	list, err := d.readList(filepath.Join(d.path, listName))
	if errors.Is(err, fs.ErrNotExist) {
		return List{}, fmt.Errorf("%s %w: make one with `slabd pool create`, or find one with `slabd pool import`", d.path, ErrNoPool)
	}
	return list, err
}

func (d *Dir) readList(path string) (List, error) {
	file, err := os.Open(path)
	if err != nil {
		return List{}, err
	}
	text, err := io.ReadAll(io.LimitReader(file, maxListBytes))
	if err = errors.Join(err, file.Close()); err != nil {
		return List{}, err
	}
	stored, err := decodeList(text)
	if err != nil {
		return List{}, fmt.Errorf("the device list %s %w: make it anew with `slabd pool import PATH...`", path, err)
	}
	for i, device := range stored.Paths {
		if inside, err := filepath.Rel(stored.Dir, device); err == nil && filepath.IsLocal(inside) {
			moved := filepath.Join(d.path, inside)
			if _, err := os.Lstat(moved); err == nil {
				stored.Paths[i] = moved
			}
		}
	}
	return stored.List, nil
}

func decodeList(text []byte) (listFile, error) {
	var stored listFile
	// A later format may give the fields other types, so its number comes first.
	err := json.Unmarshal(bytes.TrimPrefix(text, []byte("\ufeff")), &stored)
	switch {
	case stored.Format != 0 && stored.Format != listFormat:
		return stored, fmt.Errorf("has format version %d, and this slabd knows only version %d; if no newer slabd is at hand", stored.Format, listFormat)
	case err != nil:
		return stored, fmt.Errorf("is damaged (%w)", err)
	case stored.Format == 0 || stored.PoolID == "" || len(stored.Paths) == 0:
		return stored, errors.New(`is damaged (it needs "format", "pool" and "devices")`)
	}
	for _, path := range stored.Paths {
		if !filepath.IsAbs(path) && !foreignlun.IsRemote(path) {
			return stored, fmt.Errorf("is damaged (%q is not an absolute path)", path)
		}
	}
	return stored, nil
}

// WriteList replaces the device list, atomically and durably.
func (d *Dir) WriteList(list List) error {
	return d.writeList(filepath.Join(d.path, listName), list)
}

func (d *Dir) writeList(path string, list List) error {
	text, err := json.MarshalIndent(listFile{Format: listFormat, Dir: d.path, List: list}, "", "  ")
	if err != nil {
		return err
	}
	return durable.WriteFile(path, append(text, '\n'))
}

// ListedPath is the form in which the list keeps a device's path or URL. Links stay as
// they are, because /dev/disk/by-id is steadier than what it points at.
func ListedPath(path string) (string, error) {
	if path == "" {
		return "", errors.New("a device's path is empty")
	}
	absolute, err := foreignlun.Resolve(path)
	if err == nil && !utf8.ValidString(absolute) {
		err = fmt.Errorf("the path %q is not UTF-8: rename it, or give a link to it", absolute)
	}
	return absolute, err
}
