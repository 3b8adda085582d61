package scsi

import (
	"cmp"
	"errors"
	"slices"
	"syscall"

	"github.com/slabd/slabd/server/internal/disk"
)

func (c *Command) extendedCopy(data []byte) (err error) {
	if len(data) == 0 {
		return nil
	}
	list, err := parseCopyList(data)
	if err != nil {
		return err
	}
	results := &c.nexus.copies
	if !list.tracked {
		results = new(copyResults)
	}
	if !results.begin(list.id) {
		return check(copyInProgress)
	}
	job := copyJob{Command: c, targets: list.targets, opened: map[[16]byte]*Nexus{c.nexus.unit.naa: c.nexus}}
	for _, s := range list.segments {
		if err = job.copy(s); err != nil {
			break
		}
		results.update(list.id, func(r *copyResult) { r.segments, r.bytes = r.segments+1, r.bytes+c.length })
	}
	if err = cmp.Or(err, job.close()); err != nil {
		c.end(err)
	}
	results.update(list.id, func(r *copyResult) { r.running, r.outcome = false, c.outcome })
	return nil
}

// copyJob reaches each other volume through a nexus of its own, for the same
// initiator port, so that rules and reservations hold there as for any command.
type copyJob struct {
	*Command
	targets []copyTarget
	opened  map[[16]byte]*Nexus
}

func (j *copyJob) copy(s segment) error {
	from, err := j.open(s.source)
	if err != nil {
		return err
	}
	to, err := j.open(s.destination)
	if err != nil {
		return err
	}
	if to != j.nexus { // on which the command is under way already
		defer to.writing.begin().Done()
	}
	length := s.count * from.sectorBytes
	if s.countsDestination {
		length = s.count * to.sectorBytes
	}
	sourceOffset, _, inSource := from.span(s.sourceLBA, uint64(length/from.sectorBytes))
	offset, _, inDestination := to.span(s.destinationLBA, uint64(length/to.sectorBytes))
	switch {
	case from.gone.Load() || to.gone.Load():
		return check(copyTargetUnreachable)
	case from.barred.Load() >= barredFromReads || to.barred.Load() >= barredFromWrites:
		return errConflict
	case to != j.nexus && to.aborts.Load() != 0:
		return errAborted
	case !inSource || !inDestination || length%from.sectorBytes != 0 || length%to.sectorBytes != 0:
		return check(copyAborted)
	}
	if err := cmp.Or(j.stopped(), to.protection()); err != nil {
		return err
	}
	j.offset, j.length = offset, length
	if err := to.volume.CopyFrom(from.volume, sourceOffset, offset, length); err != nil || to.unit.modes.Load()&writeThrough == 0 {
		return err
	}
	return to.volume.Sync()
}

func (j *copyJob) open(index int) (*Nexus, error) {
	if index >= len(j.targets) {
		return nil, check(noSuchCopyTarget)
	}
	target := j.targets[index]
	n := j.opened[target.naa]
	if n == nil {
		var err error
		if n, err = j.nexus.find(target.naa); err != nil {
			return nil, err
		}
		j.opened[target.naa] = n
	}
	if target.sectorBytes != 0 && target.sectorBytes != n.sectorBytes {
		return nil, check(copyTargetWrongType)
	}
	return n, nil
}

func (j *copyJob) close() (err error) {
	for _, n := range j.opened {
		if n != j.nexus {
			n.exit()
			err = errors.Join(err, n.Close())
		}
	}
	return err
}

// find opens and enters a nexus to the volume with an NAA name. A host has
// nearly always attached that itself, which spares trying every volume, and is
// the only way to find a snapshot.
func (n *Nexus) find(naa [16]byte) (*Nexus, error) {
	if naa == [16]byte{} {
		return nil, check(copyTargetUnreachable)
	}
	for _, name := range append(n.units.namesOf(naa), n.path.Gate.Names(n.path.Client)...) {
		other, err := n.units.Attach(n.path, name, func() {})
		switch {
		case errors.Is(err, disk.ErrUnknown), errors.Is(err, disk.ErrDenied), errors.Is(err, syscall.EBUSY):
			continue
		case err != nil:
			return nil, err
		case other.unit.naa == naa && other.enter():
			return other, nil
		}
		if err := other.Close(); err != nil {
			return nil, err
		}
	}
	return nil, check(copyTargetUnreachable)
}

// namesOf lists the names under which a volume is attached.
func (us *Units) namesOf(naa [16]byte) (names []string) {
	us.mu.Lock()
	defer us.mu.Unlock()
	for _, u := range us.byUUID {
		if u.naa != naa {
			continue
		}
		for _, m := range u.nexuses() {
			if !slices.Contains(names, m.name) {
				names = append(names, m.name)
			}
		}
	}
	return names
}
