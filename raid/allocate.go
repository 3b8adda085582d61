package raid

// source is a class of rows to allocate from.
type source uint8

const (
	longRuns  source = iota // free rows of whole groups, in runs long enough to write fast
	newGroups               // groups made for the purpose
	anyRuns                 // the scraps that longRuns passed over
	keptRows                // the working reserve
	degraded                // groups that lack a device
)

const longRunRows = 64

var (
	everySource = []source{longRuns, newGroups, anyRuns, keptRows, degraded}
	// backedSources need no more room in thin devices.
	backedSources = []source{keptRows}
)

// allocate marks rows as used that hold length bytes, or reports that there are too few.
func (p *Pool) allocate(t Tier, length int64, hardened bool, sources []source) (pl Placement, ok bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, from := range sources {
		for next := 0; length > 0; {
			if from == newGroups {
				if p.growTier(t) == nil {
					break
				}
				next = len(p.groups) - 1
			}
			if next == len(p.groups) {
				break
			}
			r, found := p.groups[next].find(t, length, hardened, from)
			if !found {
				next++
				continue
			}
			p.use(r.group, r.rows)
			pl.runs = append(pl.runs, r)
			length -= r.dataBytes()
		}
	}
	if length > 0 {
		p.release(pl)
		return Placement{}, false
	}
	return pl, true
}

// find picks rows of g for as much of length bytes as one run can take.
func (g *group) find(t Tier, length int64, hardened bool, from source) (run, bool) {
	set := &g.free
	if from == keptRows {
		set = &g.kept
	}
	if set.Len() == 0 || g.tier() != t || !g.writable() || from < keptRows && g.lost() > 0 {
		return run{}, false
	}
	r := run{group: g, data: g.data}
	if hardened {
		r.data = max(g.data-1, 1)
	}
	stripe := int64(r.data) * rowBytes
	rows, least := (length+stripe-1)/stripe, int64(1)
	if from == longRuns {
		least = min(rows, longRunRows)
	}
	span, ok := set.FirstFit(least)
	r.rows = span.Prefix(rows)
	return r, ok
}
