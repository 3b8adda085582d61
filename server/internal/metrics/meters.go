package metrics

import (
	"maps"
	"slices"
	"sync"

	"github.com/slabd/slabd/server/api"
)

// meter counts the requests for one volume and its snapshots.
type meter struct {
	holds      int
	byProtocol map[string]*counters
	// sampled is what it said at the last sample. Only a volume that has been attached since then has it.
	sampled *tallies
}

func (m *meter) read() (all tallies) {
	for _, c := range m.byProtocol {
		all.add(1, new(c.read()))
	}
	return all
}

// meters has a meter for each volume that has been attached. Requests do not take its lock.
type meters struct {
	mu        sync.Mutex
	protocols []string
	byUUID    map[string]*meter
	// retired is, by protocol, the requests for volumes that are gone, so that totals never fall.
	retired map[string]*tallies
	// sampled is the sum of all at the last sample.
	sampled tallies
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
		m = &meter{byProtocol: map[string]*counters{}}
		ms.byUUID[uuid] = m
	}
	if m.byProtocol[protocol] == nil {
		m.byProtocol[protocol] = new(counters)
	}
	if m.holds++; m.sampled == nil {
		m.sampled = new(m.read())
	}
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

// unused stands for the counters of a volume that a protocol has never attached.
var unused counters

func (ms *meters) countersOf(uuid, protocol string) *counters {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	if m := ms.byUUID[uuid]; m != nil && m.byProtocol[protocol] != nil {
		return m.byProtocol[protocol]
	}
	return &unused
}

func (ms *meters) protocolNames() []string {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	return ms.protocols
}

// total gives the requests for all volumes over one protocol.
func (ms *meters) total(protocol string) tallies {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	all := *ms.retired[protocol]
	for _, m := range ms.byUUID {
		if c := m.byProtocol[protocol]; c != nil {
			all.add(1, new(c.read()))
		}
	}
	return all
}

// sample gives the rates since its last call, so many seconds ago: of all volumes, and of those that were attached.
func (ms *meters) sample(seconds float64) (all api.Traffic, byUUID map[string]*api.Traffic) {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	var sum tallies
	byUUID = map[string]*api.Traffic{}
	for _, t := range ms.retired {
		sum.add(1, t)
	}
	for uuid, m := range ms.byUUID {
		t := m.read()
		if sum.add(1, &t); m.sampled == nil {
			continue
		}
		byUUID[uuid] = new(t.trafficSince(m.sampled, seconds))
		if *m.sampled = t; m.holds == 0 {
			m.sampled = nil
		}
	}
	all, ms.sampled = sum.trafficSince(&ms.sampled, seconds), sum
	return all, byUUID
}
