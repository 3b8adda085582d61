package iscsi

import (
	"bytes"
	"slices"
	"testing"

	"github.com/slabd/slabd/internal/iscsitest"
	"github.com/slabd/slabd/server/internal/disktest"
)

func fullPool(f *fixture) { f.limits.poolBytes = defaultLimits.poolBytes }

func TestReadsThatWaitHoldUpNothingElse(t *testing.T) {
	f := start(t, fullPool, slow)
	c, second := f.attach(eager), f.attach(eager)
	entered, release := f.volume.Hold(t, "read", 0)
	defer release()
	for range window - 1 {
		c.Start(read(0, mib/512))
	}
	disktest.Eventually(t, "all reads wait at once", func() bool { return len(entered) == window-1 })
	for _, c := range []*iscsitest.Client{c, second} {
		for _, length := range []int{4096, mib} {
			data := noise(uint64(length), length)
			c.Expect(good, write(4096, data))
			c.Expect(good, &iscsitest.Command{CDB: x("35")})
			equal(t, bytes.Equal(c.Expect(good, read(4096, length/512)), data), true)
		}
	}
}

// Commands that wait for a volume's limits look like this to the server.
func TestASlowVolumeLeavesWorkersAndBuffersToOthers(t *testing.T) {
	const sessions, depth = 12, 32
	other := disktest.NewVolume(mib)
	f := start(t, fullPool, func(f *fixture) { f.gate.Volumes["b"] = other })
	_, release := f.volume.Hold(t, "read", 0)
	defer release()
	for range sessions {
		c := f.attach(eager)
		for range window {
			c.Start(read(0, 128))
		}
	}
	disktest.Eventually(t, "the pool lends the volume no more", func() bool {
		f.pool.mu.Lock()
		defer f.pool.mu.Unlock()
		return f.pool.free.tasks <= f.limits.poolTasks/4
	})

	entered, releaseOther := other.Hold(t, "read", 0)
	defer releaseOther()
	c := iscsitest.Attach(t, f.address, iscsitest.Login{Target: DefaultPrefix + ":b", Keys: eager})
	for range depth {
		c.Start(read(0, 128))
	}
	disktest.Eventually(t, "all commands to the other volume run at once", func() bool { return len(entered) == depth })
}

func TestDataWithNoPlaceGetsTaskSetFull(t *testing.T) {
	f := start(t, slow, emptyPool)
	c, data := f.attach(eager), noise(1, 8192)
	entered, release := f.volume.Hold(t, "write", 0)
	first := c.Start(write(0, data))
	<-entered
	c.Expect(iscsitest.TaskSetFull, write(16, data))
	f.holds(16, make([]byte, len(data)))
	release()
	c.Await(good, first)
	c.Expect(good, write(16, data))
	f.holds(0, slices.Concat(data, data))
}
