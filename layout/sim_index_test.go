package layout

import (
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/slabd/slabd/internal/simdev"
	"github.com/slabd/slabd/layout/internal/index"
)

// memoryIndex is an index on the simulated power supply.
type memoryIndex struct {
	machine *simdev.Machine
	mu      sync.Mutex
	values  map[string][]byte
	// damaged makes lookups fail until the next Reset.
	damaged bool
	lookups int // since it was opened
}

func newMemoryIndex(m *simdev.Machine) *memoryIndex {
	return &memoryIndex{machine: m, values: map[string][]byte{}}
}

func (m *memoryIndex) open(string) (index.Index, error, error) {
	m.lookups = 0
	return m, nil, nil
}

func (m *memoryIndex) Get(key []byte) ([]byte, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.lookups++; m.damaged {
		return nil, index.ErrDamaged
	}
	return m.values[string(key)], nil
}

func (m *memoryIndex) Put(entries []index.Entry) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	for i, e := range entries {
		if i%(len(entries)/3+1) == 0 {
			if err := m.machine.Step(); err != nil {
				return err
			}
		}
		if delete(m.values, string(e.Key)); e.Value != nil {
			m.values[string(e.Key)] = e.Value
		}
	}
	return nil
}

func (m *memoryIndex) Extend(tails []index.Entry, refused func(int)) error {
	var entries []index.Entry
	m.mu.Lock()
	for i, e := range tails {
		if old := m.values[string(e.Key)]; len(old)%5 == 0 {
			refused(i)
		} else {
			entries = append(entries, index.Entry{Key: e.Key, Value: slices.Concat(old, e.Value)})
		}
	}
	m.mu.Unlock()
	return m.Put(entries)
}

func (m *memoryIndex) Reset() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := m.machine.Step(); err != nil {
		return err
	}
	m.values, m.damaged = map[string][]byte{}, false
	return nil
}

func (m *memoryIndex) Close() error { return nil }

func (m *memoryIndex) View() index.View {
	m.mu.Lock()
	defer m.mu.Unlock()
	return memoryView(maps.Clone(m.values))
}

type memoryView map[string][]byte

func (v memoryView) Close() {}

func (v memoryView) Scan(prefix []byte, visit func(key, value []byte) error) error {
	for _, key := range slices.Sorted(maps.Keys(v)) {
		if strings.HasPrefix(key, string(prefix)) {
			if err := visit([]byte(key), v[key]); err != nil {
				return err
			}
		}
	}
	return nil
}
