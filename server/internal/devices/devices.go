// Package devices turns paths into the open devices of a pool: Open for a pool
// that exists, Claim for a new one. Neither changes a device, and a failure of
// either leaves nothing open and no new file.
package devices

import (
	"errors"
	"log/slog"
	"os"

	"github.com/slabd/slabd/raid"
)

// Set is some devices that this process holds.
type Set struct {
	Members []raid.Member

	files   []*raid.File // by member
	created []string
	foreign map[*raid.File][]raid.Signature
}

// Open opens the devices of a pool. One that cannot be opened is left out with
// a warning, for the pool to judge. One that is in use is a refusal, because
// two servers must never each take a part of one pool.
func Open(paths []string, floor *raid.Floor, log *slog.Logger) (*Set, error) {
	if err := raid.CheckDistinct(paths); err != nil {
		return nil, err
	}
	s := new(Set)
	for _, path := range paths {
		_, err := s.open(path, floor)
		if errors.Is(err, raid.ErrInUse) {
			return nil, errors.Join(err, s.Close())
		}
		if err != nil {
			log.Warn("going on without a device", "error", err)
		}
	}
	return s, nil
}

func (s *Set) open(path string, floor *raid.Floor) (*raid.File, error) {
	file, err := raid.OpenFile(path)
	if err != nil {
		return nil, err
	}
	if err := file.LeaveRoom(floor); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	s.files = append(s.files, file)
	s.Members = append(s.Members, raid.Member{Path: path, Device: file})
	return file, nil
}

// Close lets go of the devices.
func (s *Set) Close() error {
	var err error
	for _, file := range s.files {
		err = errors.Join(err, file.Close())
	}
	return err
}

// Abandon is Close that also removes the files that Claim created.
func (s *Set) Abandon() error {
	err := s.Close()
	for _, path := range s.created {
		err = errors.Join(err, os.Remove(path))
	}
	return err
}
