package raid

import "testing"

func TestDefaultShapes(t *testing.T) {
	for i, want := range []Shape{{1, 0}, {1, 1}, {2, 1}, {3, 1}, {3, 1}, {4, 1}, {4, 2}, {5, 2}, {6, 2}, {7, 2}, {8, 2}, {8, 2}} {
		p := create(t, smallest(SSD, i+1), autoShape)
		if got, survives := p.Shape(SSD), p.Status().Survives[SSD]; got != want || survives != want.Parity {
			t.Errorf("%d devices: %v surviving %d, want %v", i+1, got, survives, want)
		}
	}
}

func TestShapesOfTwoTiers(t *testing.T) {
	for _, c := range []struct {
		ssds, hdds      int
		asked, ssd, hdd Shape
		journalCopies   int
	}{
		{2, 8, autoShape, Shape{1, 1}, Shape{5, 2}, 3},
		{4, 2, autoShape, Shape{3, 1}, Shape{1, 1}, 2},
		{1, 1, autoShape, Shape{1, 0}, Shape{1, 0}, 1},
		{1, 4, autoShape, Shape{0, 0}, Shape{3, 1}, 2}, // A lone SSD holds no data.
		{3, 6, Shape{4, 2}, Shape{1, 2}, Shape{4, 2}, 3},
	} {
		p := create(t, append(smallest(SSD, c.ssds), smallest(HDD, c.hdds)...), c.asked)
		m, err := p.NewMirror(1 << 20)
		must(t, err)
		if p.Shape(SSD) != c.ssd || p.Shape(HDD) != c.hdd || m.Copies() != c.journalCopies {
			t.Errorf("%+v: got %v, %v and %d copies", c, p.Shape(SSD), p.Shape(HDD), m.Copies())
		}
		if space := p.Space(SSD); (space.TotalBytes == 0) != (c.ssd.Data == 0) {
			t.Errorf("%+v: the SSDs offer %+v", c, space)
		}
	}
}

func TestBadShapesAreRefused(t *testing.T) {
	for _, c := range []struct {
		members []Member
		shape   Shape
		want    string
	}{
		{nil, autoShape, "1 to 256 devices"},
		{smallest(SSD, 257), autoShape, "not 257"},
		{smallest(SSD, 8), Shape{2, 4}, "parity must be 0 to 3"},
		{smallest(SSD, 8), Shape{2, -2}, "parity must be 0 to 3"},
		{smallest(SSD, 8), Shape{0, 1}, "data must be 1 to 16"},
		{smallest(SSD, 20), Shape{17, 1}, "data must be 1 to 16"},
		{smallest(SSD, 4), Shape{4, 1}, "needs 5 devices"},
		{smallest(SSD, 1), Shape{Auto, 1}, "needs 2 devices"},
		{append(smallest(SSD, 2), smallest(HDD, 2)...), Shape{2, 1}, "needs 3 devices of one tier"},
		{append(smallest(SSD, 3), smallest(HDD, 1)...), Shape{2, 1}, "lone hdd"},
		{sparse(SSD, MinDeviceBytes, MinDeviceBytes-1), autoShape, "device ssd1"},
	} {
		wantError(t, CheckShape(c.members, c.shape), c.want)
		_, err := Create(c.members, c.shape, quiet)
		wantError(t, err, c.want)
	}
}
