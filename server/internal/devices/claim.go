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

// Candidate is a device that is offered to a pool.
type Candidate struct {
	Path string     // absolute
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
}

// Claim opens devices for a new pool, and checks that each is fit for it.
func Claim(candidates []Candidate, o ClaimOptions) (*Set, error) {
	s := &Set{floor: o.Floor}
	err := s.examine(candidates, o.SizeBytes)
	if err == nil && !o.Force {
		err = checkBlank(s.held, "see `slabd pool import`")
	}
	if err != nil {
		return nil, errors.Join(err, s.Abandon())
	}
	for _, d := range s.held {
		s.Members = append(s.Members, d.Member)
	}
	return s, nil
}

// examine opens the candidates, and notes what each holds.
func (s *Set) examine(candidates []Candidate, sizeBytes int64) error {
	var paths []string
	for _, c := range candidates {
		if err := s.createIfMissing(c.Path, sizeBytes); err != nil {
			return err
		}
		paths = append(paths, c.Path)
	}
	if err := raid.CheckDistinct(paths); err != nil {
		return err
	}
	for _, c := range candidates {
		d, err := s.open(c.Path)
		if err != nil {
			return err
		}
		if d.file.Size() < raid.MinDeviceBytes {
			return fmt.Errorf("%s is too small: it has %d bytes, and a device needs %s", c.Path, d.file.Size(), units.FormatSize(raid.MinDeviceBytes))
		}
		if d.Tier, err = tierOf(c, d.file); err != nil {
			return err
		}
		if d.foreign, err = d.file.Signatures(); err != nil {
			return err
		}
		d.labelled = raid.HasLabel(d.file)
	}
	return nil
}

// checkBlank names every device that holds something, so that the user knows all that --force would destroy.
func checkBlank(list []*device, poolHint string) error {
	var occupied []string
	for _, d := range list {
		contents := raid.DescribeSignatures(d.foreign)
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
	for _, d := range s.held {
		if err := d.file.Wipe(d.foreign); err != nil {
			return err
		}
	}
	return nil
}
