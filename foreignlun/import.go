package foreignlun

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/slabd/slabd/foreignlun/internal/address"
	"github.com/slabd/slabd/foreignlun/internal/source"
	"github.com/slabd/slabd/foreignlun/internal/steady"
	"github.com/slabd/slabd/layout"
)

// ImportOptions describe a volume to lay over a source.
type ImportOptions struct {
	Name string
	// Location is a path or URL, as Resolve gives it.
	Location string
	// InPlace has writes reach the source. Without it, that is opened read-only.
	InPlace bool
	// SectorBytes is 512, 4096, or 0 for the source's own. A file or most NBD servers cannot tell theirs.
	SectorBytes int
	Objectives  layout.ObjectiveChanges
	// Listeners are where this server serves volumes, each HOST:PORT or unix:PATH.
	Listeners []string
}

var errClosed = errors.New("the server is stopping")

// Import makes a volume of a source. Whatever is wrong with the source matches
// layout.ErrInvalid, or layout.ErrExists if the pool has it already.
func (s *Sources) Import(ctx context.Context, o ImportOptions) (Source, error) {
	s.changeMu.Lock()
	defer s.changeMu.Unlock()
	if s.closed {
		return Source{}, errClosed
	}
	a, err := parse(o.Location)
	if err != nil {
		return Source{}, err
	}
	if !slices.Contains([]int{0, 512, 4096}, o.SectorBytes) {
		return Source{}, refuse(layout.ErrInvalid, "a sector has 512 or 4096 bytes, not %d", o.SectorBytes)
	}
	c := &candidate{sources: s, address: a, listeners: o.Listeners}
	if err := c.open(ctx, o.InPlace, steady.Open); err != nil {
		return Source{}, err
	}
	id := c.disk.Identity()
	spec := layout.SourceSpec{
		Name: o.Name, SizeBytes: id.SizeBytes, SectorBytes: cmp.Or(o.SectorBytes, id.SectorBytes), InPlace: o.InPlace,
		Address: encodeRecord(a.Text, id, o.InPlace), Objectives: o.Objectives,
	}
	l := s.newLUN(a, o.InPlace, c.disk)
	if err := cmp.Or(c.checkRaw(), c.checkSize(spec.SectorBytes)); err != nil {
		return Source{}, errors.Join(err, l.Close())
	}
	info, err := s.pool.Import(spec, l)
	if err != nil {
		return Source{}, errors.Join(err, l.Close())
	}
	s.enter(l, info.ID)
	return l.describe(info), nil
}

// Accept takes the user's word that the disk at a location holds what a source
// did, and uses it from now on. An empty location is the source's own. The disk
// may have grown, but the volume keeps its size. Listeners is as in ImportOptions.
// If the disk is refused, the source is left as it was.
func (s *Sources) Accept(ctx context.Context, id uint32, location string, listeners []string) error {
	s.changeMu.Lock()
	defer s.changeMu.Unlock()
	infos, l := s.pool.Sources(), s.find(id)
	i := slices.IndexFunc(infos, func(info layout.SourceInfo) bool { return info.ID == id })
	if l == nil || i < 0 {
		return refuse(layout.ErrNotFound, "there is no source %d", id)
	}
	old := l.at.Load()
	a, err := parse(cmp.Or(location, old.address.Text))
	if err != nil || a.Text == old.address.Text && old.disk.Status() == nil {
		return err
	}
	// The old one may have the lock, or the one connection that a server allows.
	err = old.disk.Close()
	c := &candidate{sources: s, address: a, listeners: listeners, replaces: l}
	if err == nil {
		err = c.open(ctx, l.inPlace, old.disk.Open)
	}
	if err == nil {
		if err = c.succeed(infos[i]); err == nil {
			s.log.Info("accepted a source", "source", a.Text)
			return l.move(a, c.disk)
		}
		err = errors.Join(err, c.disk.Close())
	}
	return errors.Join(err, l.move(old.address, old.disk.Resume()))
}

// CheckNotImported refuses as a device a path or URL that is a source's, be that away. It opens nothing.
func (s *Sources) CheckNotImported(location string) error {
	a, err := parse(location)
	if err != nil {
		return err
	}
	return (&candidate{sources: s, address: a}).checkNewLocation()
}

// CheckDevice refuses a device that has turned out to be a source, or one of
// this server's volumes. Listeners is as in ImportOptions.
func (s *Sources) CheckDevice(d *Device, listeners []string) error {
	c := &candidate{sources: s, address: d.address, disk: d.disk, listeners: listeners}
	if c.checkNotServedHere() != nil {
		return c.unfit("it is served by this very server, and a pool cannot lie on its own volume")
	}
	return cmp.Or(c.checkNewLocation(), c.checkNewDisk())
}

// candidate is a disk that is about to become a source.
type candidate struct {
	sources   *Sources
	address   address.Address
	listeners []string
	// replaces is the source that it may be the same as.
	replaces *lun
	disk     *steady.Disk
}

// open leaves the disk open if it is none of the pool's.
func (c *candidate) open(ctx context.Context, writable bool, open func(context.Context, steady.Target) (*steady.Disk, error)) (err error) {
	if err := cmp.Or(c.checkNewLocation(), c.checkNoDevice()); err != nil {
		return err
	}
	c.disk, err = open(ctx, targetOf(c.address, "", writable, c.sources.log))
	if errors.Is(err, source.ErrReadOnly) || errors.Is(err, source.ErrNoFlush) {
		return c.unfit("%w: import it with --mode overlay, which never writes to it", err)
	} else if err != nil {
		return c.unfit("%w", err)
	}
	if err := cmp.Or(c.checkNotServedHere(), c.checkNewDisk(), c.checkLabel()); err != nil {
		return errors.Join(err, c.disk.Close())
	}
	return nil
}

// succeed stores the candidate as the address of a source.
func (c *candidate) succeed(info layout.SourceInfo) error {
	id := c.disk.Identity()
	if id.SizeBytes < info.SizeBytes {
		return c.unfit("it has %d bytes, and the volume needs %d", id.SizeBytes, info.SizeBytes)
	}
	// A host may have put anything at the start of the volume, so only a file of another name is doubted.
	if c.address.Kind == address.Local && c.address.Text != c.replaces.at.Load().address.Text {
		if err := c.checkRaw(); err != nil {
			return err
		}
	}
	return c.sources.pool.SetSourceAddress(info.ID, encodeRecord(c.address.Text, id, info.InPlace), true)
}
