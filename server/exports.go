package server

import (
	"errors"
	"fmt"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/server/internal/disk"
)

// exports offers each of a pool's volumes under its own name.
type exports struct{ pool *layout.Pool }

func (e exports) Names() []string {
	var names []string
	for _, volume := range e.pool.Volumes() {
		names = append(names, volume.Name)
	}
	return names
}

func (e exports) Attach(name string) (disk.Disk, error) {
	attached, err := e.pool.Attach(name)
	switch {
	case errors.Is(err, layout.ErrNotFound), errors.Is(err, layout.ErrInvalid):
		return nil, fmt.Errorf("%w: %w", disk.ErrUnknown, err)
	case err != nil:
		return nil, err
	}
	return attached, nil
}
