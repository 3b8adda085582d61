package layout

import "testing"

func TestAStreamsShortReadsOnHDDShareASeek(t *testing.T) {
	const requestBytes = 64 << 10
	f := hddPool(t)
	d, data := f.create("v", 1<<30), noise(1, 8<<20)
	f.put(d, data, 0)
	f.wait()
	damaged, offset := f.findBlock(data[5<<20:])
	f.devices[damaged].FlipBit(offset)
	reads := func() (n int64) {
		for _, device := range f.devices {
			n += device.Counts().Reads
		}
		return n
	}
	before := reads()
	for at := 0; at < len(data); at += requestBytes {
		f.expect(d, data[at:][:requestBytes], int64(at))
	}
	if n := reads() - before; n > int64(len(data)/requestBytes/2) || f.Status().Devices[damaged].Repairs != 1 {
		t.Errorf("%d requests took %d reads, and the damaged device is %+v", len(data)/requestBytes, n, f.Status().Devices[damaged])
	}
}
