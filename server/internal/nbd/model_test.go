package nbd

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/slabd/slabd/internal/nbdtest"
	"github.com/slabd/slabd/internal/nbdwire"
)

// Each client keeps requests in flight in several lanes of its own, one in
// each, so that the right data is known in whatever order they finish.
func TestRandomHistoriesMatchAModel(t *testing.T) {
	const clients, lanes, laneBytes, steps = 3, 12, 200 << 10, 400
	pattern := noise(1, 2*laneBytes)
	eachPath(t, clients*lanes*laneBytes, func(t *testing.T, d *memDisk, f *fixture, mode nbdtest.Mode) {
		t.Cleanup(func() {
			if log := f.log.String(); log != "" {
				t.Errorf("all went well, but the log says:\n%s", log)
			}
		})
		for seed := range clients {
			t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
				t.Parallel()
				c, random := nbdtest.Attach(t, f.addr, "disk0", mode), rand.New(rand.NewPCG(uint64(seed), 0))
				base, model, laneOf := seed*lanes*laneBytes, make([]byte, lanes*laneBytes), map[uint64]int{}
				send := func(lane int) {
					length := 1 + random.IntN([]int{600, 9000, 9000, laneBytes}[random.IntN(4)])
					offset := lane*laneBytes + random.IntN(laneBytes-length+1)
					r := request([]nbdwire.Command{
						nbdwire.CmdRead, nbdwire.CmdRead, nbdwire.CmdRead, nbdwire.CmdWrite, nbdwire.CmdWrite, nbdwire.CmdWrite,
						nbdwire.CmdTrim, nbdwire.CmdWriteZeroes, nbdwire.CmdCache, nbdwire.CmdFlush,
					}[random.IntN(10)], base+offset, length)
					if random.IntN(5) == 0 {
						r.Flags = nbdwire.FlagFUA
					}
					var payload []byte
					switch r.Command {
					case nbdwire.CmdWrite:
						payload = pattern[random.IntN(laneBytes):][:length]
						copy(model[offset:], payload)
					case nbdwire.CmdTrim, nbdwire.CmdWriteZeroes:
						clear(model[offset:][:length])
					}
					laneOf[c.Send(r, payload)] = lane
				}
				for lane := range lanes {
					send(lane)
				}
				for step := range steps + lanes {
					reply := c.Receive()
					r := reply.Request
					if reply.Errno != 0 || !bytes.HasPrefix(model[int(r.Offset)-base:], reply.Data) {
						t.Fatalf("step %d, %+v: wrong data, or errno %d", step, r, reply.Errno)
					}
					if step < steps {
						send(laneOf[r.Cookie])
					}
				}
				if !d.holds(base, model) {
					t.Error("the disk differs from the model")
				}
			})
		}
	})
}
