package raid

// source is a class of rows to allocate from.
type source uint8

const (
	warmRuns  source = iota // longRuns that were not discarded, which thin devices overwrite faster than they allocate
	longRuns                // free rows of settled groups, in runs long enough to write fast
	newGroups               // groups made for the purpose
	anyRuns                 // the scraps that longRuns passed over
	unsettled               // groups that have all their slices, but are to move or change
	degraded                // groups that lack some
	keptRows                // the working reserve, which goes last, as the other rows may have no room under them
)

const longRunRows = 64

var (
	everySource = []source{warmRuns, longRuns, newGroups, anyRuns, unsettled, degraded, keptRows}
	// thriftySources leave free slices to a rebuild that is short of them.
	thriftySources = []source{longRuns, anyRuns, unsettled, degraded, newGroups, keptRows}
	// backedSources need no more room in thin devices.
	backedSources = []source{keptRows}
)

// allocate marks rows as used that hold length bytes, or reports that there are
// too few. The caller writes them, and then calls endWrite.
func (p *Pool) allocate(t Tier, length int64, hardened bool, sources []source, tag Tag) (Placement, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	pl := &placement{tag: tag, writing: true}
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
			r, found := p.find(p.groups[next], t, length, hardened, from)
			if !found {
				next++
				continue
			}
			p.use(pl, r)
			length -= r.dataBytes()
		}
	}
	if length > 0 {
		p.unuse(pl)
		return Placement{}, false
	}
	for _, r := range pl.runs {
		r.group.writing++
	}
	return Placement{pl}, true
}

// endWrite frees a placement unless it was written.
func (p *Pool) endWrite(pl Placement, written bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, r := range pl.runs {
		r.group.writing--
		r.group.writtenIn = p.epoch + 1
	}
	if pl.writing, pl.freed = false, !written; !written {
		p.unuse(pl.placement)
	}
	p.writeEnded.Broadcast()
}

// find picks rows of g for as much of length bytes as one run can take.
func (p *Pool) find(g *group, t Tier, length int64, hardened bool, from source) (run, bool) {
	set := &g.free
	switch from {
	case warmRuns:
		set = &g.undiscarded
	case keptRows:
		set = &g.kept
	}
	if set.Len() == 0 || g.tier != t || !g.writable() || from < unsettled && from != newGroups && !p.settled(g) || from == unsettled && g.lost() > 0 {
		return run{}, false
	}
	r := run{group: g, data: g.data}
	if hardened {
		r.data = max(g.data-1, 1)
	}
	stripe := int64(r.data) * rowBytes
	rows, least := (length+stripe-1)/stripe, int64(1)
	if from <= longRuns {
		least = min(rows, longRunRows)
	}
	span, ok := set.FirstFit(least)
	r.rows = span.Prefix(rows)
	return r, ok
}
