package simdev

// SetFaults replaces the device's faults.
func (d *Device) SetFaults(f Faults) {
	defer d.lock()()
	d.faults = f
}

// Counts returns what the device has done so far.
func (d *Device) Counts() Counts {
	defer d.lock()()
	return d.counts
}

// AllocatedBytes is the room that the device takes.
func (d *Device) AllocatedBytes() (n int64) {
	defer d.lock()()
	for _, allocated := range d.allocated {
		if allocated {
			n += pageBytes
		}
	}
	return n
}

// UsedOffset picks a byte that has been written, if it finds one.
func (d *Device) UsedOffset() int64 {
	defer d.lock()()
	return d.randomUsedOffset()
}

func (d *Device) randomUsedOffset() int64 {
	random := d.machine.random
	index := random.IntN(len(d.pages))
	for tries := 0; d.pages[index] == nil && tries < 1000; tries++ {
		index = random.IntN(len(d.pages))
	}
	return int64(index)*pageBytes + random.Int64N(pageBytes)
}

// FlipBit silently changes the byte at an offset.
func (d *Device) FlipBit(offset int64) {
	defer d.lock()()
	p := copyOf(d.pages[offset/pageBytes])
	p[offset%pageBytes] ^= 1 << d.machine.random.IntN(8)
	d.pages[offset/pageBytes] = p
}

// Spoil makes the 4 KiB around an offset unreadable until they are written again.
func (d *Device) Spoil(offset int64) {
	defer d.lock()()
	d.unreadable[int(offset/pageBytes)] = true
}

// Spoiled reports whether some page is unreadable.
func (d *Device) Spoiled() bool {
	defer d.lock()()
	return len(d.unreadable) > 0
}

// Unspoil makes all pages readable again.
func (d *Device) Unspoil() {
	defer d.lock()()
	clear(d.unreadable)
}

// Find is the offset of the first 4 KiB page for which match is true, or -1.
func (d *Device) Find(match func(page []byte) bool) int64 {
	defer d.lock()()
	for i, p := range d.pages {
		if p != nil && match(p[:]) {
			return int64(i) * pageBytes
		}
	}
	return -1
}
