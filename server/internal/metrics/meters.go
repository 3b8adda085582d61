package metrics

import (
	"maps"
	"slices"
	"sync"

	"github.com/slabd/slabd/server/api"
)

// meter counts the requests for one volume and its snapshots.
type meter struct {
	// order says how many meters were made before it.
	order      int
	holds      int
	byProtocol map[string]*counters
}

// meters has a meter for each volume that has been attached. Requests do not take its lock.
type meters struct {
	mu        sync.Mutex
	protocols []string
	byUUID    map[string]*meter
	made      int
	// retired is, by protocol, the requests for volumes that are gone, so that totals never fall.
	retired map[string]*tallies
}

func newMeters() *meters { return &meters{byUUID: map[string]*meter{}, retired: map[string]*tallies{}} }

func (ms *meters) addProtocol(protocol string) {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	if ms.retired[protocol] == nil {
		ms.protocols, ms.retired[protocol] = append(ms.protocols, protocol), new(tallies)
	}
}

// hold gives a volume's counters, which are not retired before release is called.
func (ms *meters) hold(uuid, protocol string) (c *counters, release func()) {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	m := ms.byUUID[uuid]
	if m == nil {
		m = &meter{order: ms.made, byProtocol: map[string]*counters{}}
		ms.byUUID[uuid], ms.made = m, ms.made+1
	}
	if m.byProtocol[protocol] == nil {
		m.byProtocol[protocol] = new(counters)
	}
	m.holds++
	return m.byProtocol[protocol], sync.OnceFunc(func() {
		ms.mu.Lock()
		defer ms.mu.Unlock()
		m.holds--
	})
}

func (ms *meters) uuids() []string {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	return slices.Collect(maps.Keys(ms.byUUID))
}

func (ms *meters) retire(uuid string) {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	if m := ms.byUUID[uuid]; m != nil && m.holds == 0 {
		for protocol, c := range m.byProtocol {
			ms.retired[protocol].add(1, new(c.read()))
		}
		delete(ms.byUUID, uuid)
	}
}

// reading is what the meters said at one time. Its lists go by protocol.
type reading struct {
	protocols []string
	pool      []*tallies
	byUUID    map[string]volumeReading
}

type volumeReading struct {
	order int
	// tallies is nil for a protocol that has never attached the volume.
	tallies []*tallies
}

func (ms *meters) read() reading {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	r := reading{protocols: ms.protocols, byUUID: make(map[string]volumeReading, len(ms.byUUID))}
	for _, protocol := range ms.protocols {
		r.pool = append(r.pool, new(*ms.retired[protocol]))
	}
	for uuid, m := range ms.byUUID {
		v := volumeReading{m.order, make([]*tallies, len(ms.protocols))}
		for i, protocol := range ms.protocols {
			if c := m.byProtocol[protocol]; c != nil {
				v.tallies[i] = new(c.read())
				r.pool[i].add(1, v.tallies[i])
			}
		}
		r.byUUID[uuid] = v
	}
	return r
}

func sum(list []*tallies) (total tallies) {
	for _, t := range list {
		if t != nil {
			total.add(1, t)
		}
	}
	return total
}

func trafficBetween(before, after []*tallies, seconds float64) api.Traffic {
	return sum(after).trafficSince(new(sum(before)), seconds)
}
