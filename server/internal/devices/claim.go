package devices

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"slices"
	"strings"

	"github.com/slabd/slabd/foreignlun"
	"github.com/slabd/slabd/internal/units"
	"github.com/slabd/slabd/raid"
)

// Candidate is a device that is offered to a pool.
type Candidate struct {
	Path string     // absolute, or a URL
	Tier *raid.Tier // nil to detect it
}

// TierNamed gives the tier that a word names, or nil.
func TierNamed(word string) *raid.Tier {
	return map[string]*raid.Tier{raid.SSD.String(): new(raid.SSD), raid.HDD.String(): new(raid.HDD)}[word]
}

// ClaimOptions says how far Claim may go.
type ClaimOptions struct {
	// SizeBytes is the size at which missing files are created, or 0 for none.
	SizeBytes int64
	// Force accepts devices that hold other data.
	Force bool
	Floor *raid.Floor
	Log   *slog.Logger
}

// Claim opens devices for a new pool, and checks that each is fit for it.
func Claim(candidates []Candidate, o ClaimOptions) (*Set, error) {
	s := &Set{floor: o.Floor, log: o.Log}
	err := s.examineRemote(context.Background(), candidates)
	if err == nil {
		err = s.examineLocal(candidates, o.SizeBytes)
	}
	if err == nil && !o.Force {
		err = checkBlank(s.held, "see `slabd pool import`")
	}
	if err != nil {
		return nil, errors.Join(err, s.Abandon())
	}
	return s, nil
}

func pathsOf(candidates []Candidate) (paths []string) {
	for _, c := range candidates {
		paths = append(paths, c.Path)
	}
	return paths
}

// examineLocal opens the candidates that examineRemote has left, and notes what each holds.
func (s *Set) examineLocal(candidates []Candidate, sizeBytes int64) error {
	local := slices.DeleteFunc(slices.Clone(candidates), func(c Candidate) bool { return foreignlun.IsRemote(c.Path) })
	for _, c := range local {
		if err := s.createIfMissing(c.Path, sizeBytes); err != nil {
			return err
		}
	}
	if err := raid.CheckDistinct(pathsOf(local)); err != nil {
		return err
	}
	for _, c := range local {
		d, err := s.open(c.Path)
		if err != nil {
			return err
		}
		rotational := false
		if c.Tier == nil {
			rotational, err = d.file.Rotational()
		}
		if err := cmp.Or(d.classify(c, rotational), err); err != nil {
			return err
		}
		if d.contents, d.wipe, err = d.file.Formats(); err != nil {
			return err
		}
		if err := d.findLabel(); err != nil {
			return err
		}
	}
	s.order(pathsOf(candidates))
	return nil
}

func (d *device) findLabel() (err error) {
	if d.labelled, err = raid.HasLabel(d.Device); err != nil {
		return fmt.Errorf("%s: %w", d.Path, err)
	}
	return nil
}

// classify refuses a device that is too small, and gives any other its tier.
func (d *device) classify(c Candidate, rotational bool) error {
	if bytes := d.Device.Size(); bytes < raid.MinDeviceBytes {
		return fmt.Errorf("%s is too small: it has %d bytes, and a device needs %s", c.Path, bytes, units.FormatSize(raid.MinDeviceBytes))
	}
	switch {
	case c.Tier != nil:
		d.Tier = *c.Tier
	case rotational:
		d.Tier = raid.HDD
	default:
		d.Tier = raid.SSD
	}
	return nil
}

// checkBlank names every device that holds something, so that the user knows all that --force would destroy.
func checkBlank(list []*device, poolHint string) error {
	var occupied []string
	for _, d := range list {
		contents := d.contents
		if d.labelled {
			contents = []string{"part of a slabd pool (" + poolHint + ")"}
		}
		if len(contents) > 0 {
			occupied = append(occupied, d.Path+" holds "+strings.Join(contents, " and "))
		}
	}
	if len(occupied) > 0 {
		return fmt.Errorf("%s: add --force to destroy what is there", strings.Join(occupied, "; "))
	}
	return nil
}

func (s *Set) createIfMissing(path string, sizeBytes int64) error {
	_, err := os.Stat(path)
	switch {
	case !errors.Is(err, fs.ErrNotExist):
		return nil // any other trouble comes again on opening
	case strings.HasPrefix(path, "/dev/") && !strings.HasPrefix(path, "/dev/shm/"):
		// A mistyped disk must not become a file in memory.
		return fmt.Errorf("%s does not exist: `lsblk` lists the block devices", path)
	case sizeBytes == 0:
		return fmt.Errorf("%s does not exist: add --size to create it as a file", path)
	}
	if err := raid.CreateFile(path, sizeBytes); err != nil {
		return fmt.Errorf("cannot create a device: %w", err)
	}
	s.created = append(s.created, path)
	return nil
}

// Wipe erases the signatures that Claim found. It is the first step that cannot
// be taken back.
func (s *Set) Wipe() error {
	for _, d := range s.held {
		if d.wipe == nil {
			continue
		}
		if err := d.wipe(); err != nil {
			return err
		}
	}
	return nil
}
