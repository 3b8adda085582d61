package layout

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"

	"github.com/slabd/slabd/layout/internal/archive"
	"github.com/slabd/slabd/layout/internal/chunkmap"
	"github.com/slabd/slabd/layout/internal/slab"
)

// ReadBackup checks the form of a backup's catalog stream, and visits each
// object that it needs once, as the pool that made it knew it.
func ReadBackup(stream io.Reader, visit func(Object) error) (summary BackupSummary, err error) {
	var counted map[slab.ID]bool
	var blocks []archive.Block
	var visitErr error
	err = archive.Read(stream, func(kind archive.Kind, body []byte) (err error) {
		switch kind {
		case archive.KindSummary:
			err = json.Unmarshal(body, &summary)
		case archive.KindVolume:
			_, _, err = decodeArchived(body, maxVolumes)
		case archive.KindObject:
			var s *chunkmap.Slab
			if s, err = archive.DecodeObject(body); err == nil && summary.count(s, &counted) {
				visitErr = visit(objectOf(s))
			}
		case archive.KindChunk:
			_, err = archive.DecodeChunk(body)
		case archive.KindSpan:
			_, _, err = archive.DecodeSpan(body)
		case archive.KindBlocks:
			blocks, err = archive.DecodeBlocks(blocks[:0], body)
		}
		return cmp.Or(err, visitErr)
	})
	if err != nil && visitErr == nil {
		err = fmt.Errorf("the backup's catalog: %w", err)
	}
	return summary, err
}

func decodeArchived(body []byte, before int) (base int, v archivedVolume, err error) {
	base, record, err := archive.DecodeVolume(body, before)
	if err == nil {
		err = json.Unmarshal(record, &v)
	}
	if err == nil {
		err = cmp.Or(VolumeSpec{Name: v.Record.Name, SizeBytes: v.Record.SizeBytes, SectorBytes: v.Record.SectorBytes}.Check(), v.Objectives.check(v.Family))
	}
	return base, v, err
}
