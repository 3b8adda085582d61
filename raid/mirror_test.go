package raid

import "testing"

// mappingDevice is on a file system, and so has its journal primed.
type mappingDevice struct{ *sparseDevice }

func (mappingDevice) MapsOnWrite() bool { return true }

func TestPrimingWritesTheMirrorAndNoMore(t *testing.T) {
	disk := &sparseDevice{1 << 30, map[int64][]byte{}}
	p := create(t, []Member{{Path: "d", Device: mappingDevice{disk}}}, autoShape)
	before := len(disk.pages)
	m, err := p.NewMirror(3 << 19)
	must(t, err)
	if written := int64(len(disk.pages)-before) * rowBytes; written != m.Len() {
		t.Errorf("wrote %d bytes for a mirror of %d", written, m.Len())
	}
}
