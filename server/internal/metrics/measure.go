package metrics

import (
	"context"
	"errors"
	"time"

	"github.com/slabd/slabd/layout"
)

// Finding where a volume's data lies takes a walk of its metadata, which competes
// with hosts for the cache. So it is done only while somebody watches, and with
// a rest after each round that is in proportion to the data.
const (
	leastRest  = 3 * time.Second
	restPerGiB = 5 * time.Second
	restEach   = 20 * time.Millisecond
)

func (m *Monitor) noteWatcher() {
	select {
	case m.watched <- struct{}{}:
	default:
	}
}

func (m *Monitor) measure(ctx context.Context) {
	for {
		select {
		case <-m.watched:
		case <-ctx.Done():
			return
		}
		rest := leastRest
		for _, v := range m.fresh().volumes {
			f, err := m.server.Pool.Footprint(ctx, v.name)
			switch {
			case ctx.Err() != nil:
				return
			case errors.Is(err, layout.ErrNotFound):
			case err != nil:
				m.server.Log.Warn("cannot measure a volume", "volume", v.name, "cause", err)
				rest += time.Minute
			case !f.At.IsZero():
				m.footprints.Store(v.uuid, f.Value)
			}
			rest += restEach + time.Duration(float64(restPerGiB)*float64(v.mappedBytes)/(1<<30))
		}
		if !sleep(ctx, rest) {
			return
		}
	}
}

func (m *Monitor) footprint(uuid string) (f layout.Footprint, measured bool) {
	value, _ := m.footprints.Load(uuid)
	f, measured = value.(layout.Footprint)
	return f, measured
}
