package devices

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/slabd/slabd/internal/units"
	"github.com/slabd/slabd/raid"
)

// Candidate is a device that is offered to a new pool.
type Candidate struct {
	Path string     // absolute
	Tier *raid.Tier // nil to detect it
}

// ClaimOptions says how far Claim may go.
type ClaimOptions struct {
	// SizeBytes is the size at which missing files are created, or 0 for none.
	SizeBytes int64
	// Force accepts devices that hold other data.
	Force bool
	Floor *raid.Floor
}

// Claim opens devices for a new pool, and checks that each is fit for it.
func Claim(candidates []Candidate, o ClaimOptions) (*Set, error) {
	s := &Set{foreign: make(map[*raid.File][]raid.Signature)}
	if err := s.claim(candidates, o); err != nil {
		return nil, errors.Join(err, s.Abandon())
	}
	return s, nil
}

func (s *Set) claim(candidates []Candidate, o ClaimOptions) error {
	var paths []string
	for _, c := range candidates {
		if err := s.createIfMissing(c.Path, o.SizeBytes); err != nil {
			return err
		}
		paths = append(paths, c.Path)
	}
	if err := raid.CheckDistinct(paths); err != nil {
		return err
	}
	// Every device is examined, so that the user knows all that --force would destroy.
	var occupied []string
	for i, c := range candidates {
		file, err := s.open(c.Path, o.Floor)
		if err != nil {
			return err
		}
		if file.Size() < raid.MinDeviceBytes {
			return fmt.Errorf("%s is too small: it has %d bytes, and a device needs %s", c.Path, file.Size(), units.FormatSize(raid.MinDeviceBytes))
		}
		if s.Members[i].Tier, err = tierOf(c, file); err != nil {
			return err
		}
		if s.foreign[file], err = file.Signatures(); err != nil {
			return err
		}
		contents := raid.DescribeSignatures(s.foreign[file])
		if raid.HasLabel(file) {
			contents = []string{"part of a slabd pool (see `slabd pool import`)"}
		}
		if len(contents) > 0 {
			occupied = append(occupied, c.Path+" holds "+strings.Join(contents, " and "))
		}
	}
	if len(occupied) > 0 && !o.Force {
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

func tierOf(c Candidate, file *raid.File) (raid.Tier, error) {
	if c.Tier != nil {
		return *c.Tier, nil
	}
	rotational, err := file.Rotational()
	if rotational {
		return raid.HDD, err
	}
	return raid.SSD, err
}

// Wipe erases the signatures that Claim found. It is the first step that cannot
// be taken back.
func (s *Set) Wipe() error {
	for file, found := range s.foreign {
		if err := file.Wipe(found); err != nil {
			return err
		}
	}
	return nil
}
