package server

import (
	"errors"
	"log/slog"
	"slices"
	"testing"

	"github.com/slabd/slabd/internal/simdev"
	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/raid"
)

// A UUID that is left out would cost its volume the SCSI registrations.
func TestUUIDsAreOfVolumesAndSnapshotsThatExist(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	members := []raid.Member{{Path: "a", Device: simdev.NewMachine(1).NewDevice(raid.MinDeviceBytes)}}
	_, err := layout.Create(members, raid.Shape{Data: Auto, Parity: Auto})
	must(err)
	pool, err := layout.Open(members, layout.Options{IndexDir: t.TempDir(), Log: slog.New(slog.DiscardHandler)})
	must(err)
	defer func() { must(pool.Close()) }()
	kept, err1 := pool.CreateVolume(layout.VolumeSpec{Name: "kept", SizeBytes: 1 << 20})
	_, err2 := pool.CreateVolume(layout.VolumeSpec{Name: "gone", SizeBytes: 1 << 20})
	snapshots, err3 := pool.CreateSnapshots([]string{"kept@one", "gone@one"})
	must(errors.Join(err1, err2, err3, pool.DeleteVolume("gone", true)))
	if got, err := uuidsOf(pool); err != nil || !slices.Equal(got, []string{kept.UUID, snapshots[0].UUID}) {
		t.Errorf("got %q, %v", got, err)
	}
}
