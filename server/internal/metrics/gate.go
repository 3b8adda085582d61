package metrics

import "github.com/slabd/slabd/server/internal/disk"

// Gate counts the requests for all that is attached through g.
func (m *Monitor) Gate(g disk.Gate, protocol string) disk.Gate {
	m.meters.addProtocol(protocol)
	return disk.Wrap(g, func(name string, v disk.Volume) disk.Volume {
		uuid := v.UUID()
		// Snapshots come and go too often to have series of their own.
		if family := disk.VolumeOf(name); family != name {
			if info, err := m.server.Pool.Volume(family); err == nil {
				uuid = info.UUID
			}
		}
		counters, release := m.meters.hold(uuid, protocol)
		return &metered{v, counters, release}
	})
}

// metered names every method, so that a new one cannot pass uncounted.
type metered struct {
	inner    disk.Volume
	counters *counters
	release  func()
}

func (m *metered) Size() int64                            { return m.inner.Size() }
func (m *metered) SectorBytes() int                       { return m.inner.SectorBytes() }
func (m *metered) ReadOnly() bool                         { return m.inner.ReadOnly() }
func (m *metered) UUID() string                           { return m.inner.UUID() }
func (m *metered) Interrupt() (resume func())             { return m.inner.Interrupt() }
func (m *metered) Note(key string) []byte                 { return m.inner.Note(key) }
func (m *metered) SetNote(key string, value []byte) error { return m.inner.SetNote(key, value) }

func (m *metered) Close() error {
	defer m.release()
	return m.inner.Close()
}

func (m *metered) count(op operation, bytes int, request func() error) error {
	start := now()
	err := request()
	m.counters[op].observe(start, bytes, err)
	return err
}

// try counts nothing if the request has to be made again.
func (m *metered) try(op operation, bytes int, request func() bool) bool {
	start := now()
	done := request()
	if done {
		m.counters[op].observe(start, bytes, nil)
	}
	return done
}

func (m *metered) TryReadAt(p []byte, offset int64) bool {
	return m.try(opRead, len(p), func() bool { return m.inner.TryReadAt(p, offset) })
}

func (m *metered) TryWriteAt(p []byte, offset int64) bool {
	return m.try(opWrite, len(p), func() bool { return m.inner.TryWriteAt(p, offset) })
}

func (m *metered) ReadAt(p []byte, offset int64) (int, error) {
	start := now()
	n, err := m.inner.ReadAt(p, offset)
	m.counters[opRead].observe(start, n, err)
	return n, err
}

func (m *metered) WriteAt(p []byte, offset int64) (int, error) {
	start := now()
	n, err := m.inner.WriteAt(p, offset)
	m.counters[opWrite].observe(start, n, err)
	return n, err
}

func (m *metered) Sync() error { return m.count(opFlush, 0, m.inner.Sync) }

func (m *metered) Trim(offset, length int64) error {
	return m.count(opTrim, 0, func() error { return m.inner.Trim(offset, length) })
}

func (m *metered) Zero(offset, length int64) error {
	return m.count(opTrim, 0, func() error { return m.inner.Zero(offset, length) })
}

func (m *metered) Prefetch(offset, length int64) error {
	return m.count(opOther, 0, func() error { return m.inner.Prefetch(offset, length) })
}

func (m *metered) BlockStatus(offset, length int64, yield func(length int64, hole, zero bool) bool) error {
	return m.count(opOther, 0, func() error { return m.inner.BlockStatus(offset, length, yield) })
}

func (m *metered) Update(offset int64, length int, edit func(current []byte) bool) error {
	return m.count(opWrite, length, func() error { return m.inner.Update(offset, length, edit) })
}

func (m *metered) CopyFrom(source disk.Volume, sourceOffset, offset, length int64) error {
	if from, ok := source.(*metered); ok {
		source = from.inner
	}
	return m.count(opOther, 0, func() error { return m.inner.CopyFrom(source, sourceOffset, offset, length) })
}
