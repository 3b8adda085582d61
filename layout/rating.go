package layout

import (
	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/score"
	"github.com/slabd/slabd/raid"
)

const hddReadBytes = 512 << 10

// rater scores ranges with reads of 512 KiB, or of a whole slab where that is less.
func (p *Pool) rater() *score.Rater {
	return &score.Rater{ReadBytes: min(hddReadBytes, p.sizes().slabBytes())}
}

// placeOf is where a slot lies, for scoring.
func (p *Pool) placeOf(l chunkmap.Location) score.Place {
	switch {
	case l.Refs == 0 || l.Slab != nil && l.Slab.Tier() != raid.HDD:
		return score.Place{}
	case l.Slab == nil:
		return p.freshPlace(blockBytes)
	}
	return score.Place{Slab: uint64(l.Slab.ID), Offset: int64(l.Offset), Length: int64(l.Length)}
}

// freshPlace is where a block that is written now will lie.
func (p *Pool) freshPlace(length int64) score.Place {
	if p.sizes().dataTiers[0] != raid.HDD {
		return score.Place{}
	}
	return score.Place{Length: length}
}

func (p *Pool) placesOf(view *rangeView) []score.Place {
	places := make([]score.Place, len(view.locations))
	for i, l := range view.locations {
		places[i] = p.placeOf(l)
	}
	return places
}

// floorOf is the layout score that a volume's ranges must be watched for, or 0.
func (p *Pool) floorOf(o Objectives) int {
	if !p.sizes().holdsData(raid.HDD) {
		return 0
	}
	return o.Layout
}
