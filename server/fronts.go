package server

import (
	"errors"
	"fmt"
	"log/slog"
	"net"

	"github.com/slabd/slabd/server/api"
	"github.com/slabd/slabd/server/internal/disk"
	"github.com/slabd/slabd/server/internal/iscsi"
	"github.com/slabd/slabd/server/internal/nbd"
	"github.com/slabd/slabd/server/internal/scsi"
)

// fronts are the listeners through which hosts attach volumes.
type fronts struct {
	api.Listeners
	tls        nbd.TLS
	nbd, iscsi net.Listener // nil if off
}

// protocolServer is what NBD and iSCSI have in common.
type protocolServer interface {
	Serve(net.Listener) error
	Close() error
}

// listen takes the addresses. Call close afterwards, even if it fails.
func (f *fronts) listen(c Config) (err error) {
	if c.NBD.Address != Off {
		if f.nbd, f.NBD, err = listenFor("NBD", c.NBD.Address); err != nil {
			return err
		}
		if f.tls.Required {
			f.NBDTLS = api.TLSRequired
		} else if f.tls.Config != nil {
			f.NBDTLS = api.TLSOffered
		}
	}
	if c.ISCSI.Address != Off {
		if f.iscsi, f.ISCSI, err = listenFor("iSCSI", c.ISCSI.Address); err != nil {
			return err
		}
		_, port, err := net.SplitHostPort(f.ISCSI)
		f.ISCSIPrefix, f.ISCSIPortal = c.ISCSI.Prefix, c.ISCSI.portalFor(port)
		return err
	}
	return nil
}

func (f *fronts) close() error { return errors.Join(closeListener(f.nbd), closeListener(f.iscsi)) }

// serve answers hosts until stop, which returns when they hold no volume.
func (f *fronts) serve(gateFor func(protocol string) disk.Gate, units *scsi.Units, log *slog.Logger) (failed <-chan error, stop func() error) {
	var servers []protocolServer
	ended := make(chan error, 2)
	start := func(protocol string, s protocolServer, l net.Listener) {
		servers = append(servers, s)
		go func() {
			if err := s.Serve(l); err != nil {
				ended <- fmt.Errorf("the %s listener failed: %w", protocol, err)
			}
		}()
	}
	if f.nbd != nil {
		// Clients that speak no SCSI are held to the reservations of those that do.
		fenced := disk.Wrap(gateFor("nbd"), func(_ string, v disk.Volume) disk.Volume { return units.Fence(v) })
		start("NBD", nbd.NewServer(fenced, f.tls, log), f.nbd)
	}
	if f.iscsi != nil {
		start("iSCSI", iscsi.NewServer(gateFor("iscsi"), units, iscsi.Options{Prefix: f.ISCSIPrefix, Portal: f.ISCSIPortal, Log: log}), f.iscsi)
	}
	return ended, func() (err error) {
		// Side by side, so that their periods of grace do not add up.
		closed := make(chan error)
		for _, s := range servers {
			go func() { closed <- s.Close() }()
		}
		for range servers {
			err = errors.Join(err, <-closed)
		}
		return err
	}
}
