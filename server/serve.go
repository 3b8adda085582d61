package server

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"time"

	"github.com/slabd/slabd/foreignlun"
	"github.com/slabd/slabd/internal/units"
	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/server/api"
	"github.com/slabd/slabd/server/internal/access"
	"github.com/slabd/slabd/server/internal/admin"
	"github.com/slabd/slabd/server/internal/devices"
	"github.com/slabd/slabd/server/internal/disk"
	"github.com/slabd/slabd/server/internal/jobs"
	"github.com/slabd/slabd/server/internal/metrics"
	"github.com/slabd/slabd/server/internal/scsi"
	"github.com/slabd/slabd/server/internal/socket"
	"github.com/slabd/slabd/server/internal/statedir"
)

// Ready describes a server whose listeners are all up.
type Ready struct {
	Dir string `json:"dir"`
	api.Status
	Volumes []api.Volume `json:"volumes"`
}

// Serve runs a server until ctx ends, and then flushes. It calls ready just
// before the admin socket gives its first answer.
func Serve(ctx context.Context, c Config, ready func(Ready)) error {
	if err := c.Check(); err != nil {
		return err
	}
	tls, err := c.NBD.load()
	if err != nil {
		return err
	}
	web, err := c.HTTP.load()
	if err != nil {
		return err
	}
	return withDir(c.Dir, func(dir *statedir.Dir) (err error) {
		s := &server{config: c, dir: dir, ready: ready, fronts: fronts{tls: tls}, web: web}
		if err := socket.Vacate(s.adminPath()); err != nil {
			return fmt.Errorf("cannot make the admin socket: %w: move it away", err)
		}
		// A busy address must be found before a pool is made or recovered.
		defer func() { err = errors.Join(err, s.fronts.close(), s.web.stop()) }()
		if err := s.fronts.listen(c); err != nil {
			return err
		}
		if s.fronts.HTTP, err = s.web.start(dir, c.Log); err != nil {
			return err
		}
		list, err := findOrMakePool(dir, c.Log)
		if err != nil {
			return err
		}
		options := layout.Options{CacheBytes: c.CacheBytes, Deadline: c.DeviceDeadline, Recall: c.Recall, Log: c.Log}
		return withPool(dir, list, options, func(pool *layout.Pool, set *devices.Set) error { return s.servePool(ctx, pool, set, list) })
	})
}

type server struct {
	config Config
	dir    *statedir.Dir
	ready  func(Ready)
	fronts fronts
	web    *httpFront
}

// servePool connects a pool to all that lies outside its devices before anybody can use it.
func (s *server) servePool(ctx context.Context, pool *layout.Pool, set *devices.Set, list statedir.List) (err error) {
	c := s.config
	cloud, err := openCloud(pool, s.dir, c)
	if err != nil {
		return err
	}
	defer cloud.Close()
	sources := foreignlun.Start(pool, c.Log)
	defer func() { err = errors.Join(err, sources.Close()) }()
	roster, err := devices.NewRoster(pool, set, sources, s.dir, list)
	if err != nil {
		return err
	}
	if err := createMissingVolumes(pool, c); err != nil {
		return err
	}
	return s.run(ctx, &admin.Service{
		Pool: pool, Roster: roster, Cloud: cloud, Sources: sources, Jobs: jobs.NewTable(), Version: Version(),
		Gate: access.NewGate(pool, s.dir.Path(), c.Log), Listeners: s.fronts.Listeners,
	})
}

func (s *server) adminPath() string { return filepath.Join(s.dir.Path(), api.SocketName) }

func createMissingVolumes(pool *layout.Pool, c Config) error {
	for _, spec := range c.Volumes {
		volume, err := pool.Volume(spec.Name)
		if errors.Is(err, layout.ErrNotFound) {
			volume, err = pool.CreateVolume(admin.VolumeSpec(spec))
		}
		if err != nil {
			return err
		}
		if volume.SizeBytes != spec.SizeBytes {
			c.Log.Warn("the volume exists and keeps its size; change it with `slabd volume resize`", "volume", volume.Name, "size", units.FormatSize(volume.SizeBytes))
		}
	}
	return nil
}

// uuidsOf lists those of a pool's volumes and snapshots.
func uuidsOf(pool *layout.Pool) (uuids []string, err error) {
	for _, v := range pool.Volumes() {
		uuids = append(uuids, v.UUID)
	}
	snapshots, err := pool.Snapshots("")
	for _, s := range snapshots {
		uuids = append(uuids, s.UUID)
	}
	return uuids, err
}

// run answers clients until the server must stop, and returns when none of them
// holds the pool any more.
func (s *server) run(ctx context.Context, service *admin.Service) error {
	pool, roster := service.Pool, service.Roster
	if err := s.web.saveToken(); err != nil {
		return err
	}
	adminListener, err := socket.Listen(s.adminPath(), 0o600)
	if err != nil {
		return fmt.Errorf("cannot make the admin socket: %w", err)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	m := metrics.New(metrics.Server{
		Pool: pool, Status: service.Status, Jobs: service.AllJobs, Version: service.Version,
		Detail: metrics.Detail(s.config.VolumeMetrics), Log: s.config.Log,
	})
	routes := routesFor(ctx, service, m)
	adminServer := newHTTPServer(withProfiles(withHealth(routes)), s.config.Log)

	var watching sync.WaitGroup
	watching.Go(func() { roster.Watch(ctx) })
	watching.Go(func() { service.Cloud.Run(ctx) })
	watching.Go(func() { m.Run(ctx) })
	scsiUnits := scsi.NewUnits(s.config.Log) // with iSCSI off too, as reservations outlast a restart
	watching.Go(func() { scsiUnits.Tidy(ctx, func() ([]string, error) { return uuidsOf(pool) }) })
	frontFailed, stopFronts := s.fronts.serve(func(protocol string) disk.Gate { return m.Gate(service.Gate, protocol) }, scsiUnits, s.config.Log)
	s.web.offer(routes)
	adminEnded := make(chan error, 1)
	s.ready(Ready{Dir: s.dir.Path(), Status: service.Status(), Volumes: admin.Volumes(pool)})
	go func() { adminEnded <- adminServer.Serve(adminListener) }()

	select {
	case <-ctx.Done():
	case err = <-pool.Fatal():
	case err = <-frontFailed:
	case err = <-s.web.failed:
	case cause := <-adminEnded:
		err = fmt.Errorf("the admin socket failed: %w", cause)
	}

	s.web.offer(nil)
	cancel()
	pool.LiftLimits()
	defer time.AfterFunc(cloudGrace, service.Cloud.Close).Stop()
	err = errors.Join(err, stopFronts())
	service.Jobs.Close()
	watching.Wait()
	err = errors.Join(err, stopHTTP(adminServer), closeListener(adminListener), s.web.stop())
	// This also waits for a change of devices that has outlasted its request.
	return errors.Join(err, roster.TidyList())
}
