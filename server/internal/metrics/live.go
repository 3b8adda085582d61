package metrics

import (
	"cmp"
	"slices"

	"github.com/slabd/slabd/raid"
	"github.com/slabd/slabd/server/api"
)

const (
	maxLiveVolumes = 100
	maxLiveSlices  = 128
)

// Live describes the server as it is now. Unlike a scrape, it takes the pool's locks.
func (m *Monitor) Live() api.Live {
	m.noteWatcher()
	s := m.fresh()
	live := api.Live{
		Version: m.server.Version.Version, Status: s.status, Moment: s.history[len(s.history)-1], History: slices.Clip(s.history),
		JournalUsedBytes: s.counters.JournalUsedBytes, VolumeCount: len(s.volumes), Jobs: s.jobs,
		Volumes: []api.LiveVolume{}, Devices: []api.LiveDevice{},
	}
	for _, v := range s.volumes {
		live.MappedBytes += v.mappedBytes
	}
	for _, v := range s.busiest() {
		volume := api.LiveVolume{Name: v.name, SizeBytes: v.sizeBytes, MappedBytes: v.mappedBytes, Attached: v.attached, Traffic: s.trafficOf(v)}
		if f, ok := m.footprint(v.uuid); ok {
			volume.Stored = api.Stored{SSDBytes: &f.SSDBytes, HDDBytes: &f.HDDBytes, CloudBytes: &f.CloudBytes, ForeignBytes: &f.ForeignBytes, StagedBytes: &f.StagedBytes}
		}
		live.Volumes = append(live.Volumes, volume)
	}
	all := m.server.Pool.Slices()
	for _, d := range s.status.Devices {
		traffic := s.devices[d.Path]
		live.Devices = append(live.Devices, api.LiveDevice{Device: d, Read: traffic.readRate, Write: traffic.writeRate, Slices: picture(all[d.Path], d.SizeBytes)})
	}
	return live
}

func (s *sample) trafficOf(v volumeSample) api.Traffic {
	if t := s.traffic[v.uuid]; t != nil {
		return *t
	}
	return api.Traffic{}
}

// busiest keeps the volumes that are most worth a look, by name.
func (s *sample) busiest() []volumeSample {
	volumes := s.volumes
	if len(volumes) > maxLiveVolumes {
		load := func(v volumeSample) float64 {
			t := s.trafficOf(v)
			return t.Read.PerSecond + t.Write.PerSecond
		}
		volumes = slices.SortedStableFunc(slices.Values(volumes), func(a, b volumeSample) int {
			return cmp.Or(cmp.Compare(load(b), load(a)), b.attached-a.attached, cmp.Compare(b.mappedBytes, a.mappedBytes))
		})[:maxLiveVolumes]
	}
	return slices.SortedFunc(slices.Values(volumes), func(a, b volumeSample) int { return cmp.Compare(a.name, b.name) })
}

// picture merges the slices that are too small to be told apart.
func picture(all []raid.SliceStatus, deviceBytes int64) []api.Slice {
	cellBytes := deviceBytes/maxLiveSlices + 1
	shown := []api.Slice{}
	var worst raid.SliceState
	for i, s := range all {
		if i == 0 || s.OffsetBytes/cellBytes != all[i-1].OffsetBytes/cellBytes {
			shown, worst = append(shown, api.Slice{OffsetBytes: s.OffsetBytes}), 0
		}
		merged := &shown[len(shown)-1]
		merged.SizeBytes, merged.UsedBytes = s.OffsetBytes+s.SizeBytes-merged.OffsetBytes, merged.UsedBytes+s.UsedBytes
		if s.State >= worst {
			worst, merged.Group, merged.State = s.State, s.Group, s.State.String()
		}
	}
	return shown
}
