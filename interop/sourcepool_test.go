//go:build interop

package interop

import (
	"slices"
	"strings"
	"testing"

	"github.com/slabd/slabd/server/api"
)

func TestAPoolOnSourcesLosesOne(t *testing.T) {
	t.Parallel() // It mostly waits for the pool to try a failed device again.
	started := func(a array) array {
		a.start()
		return a
	}
	var arrays []array
	var urls []string
	for range 6 {
		a := started(nbdkitArray(t, sparseFile(t, 128*mib)))
		arrays, urls = append(arrays, a), append(urls, a.url)
	}
	used := started(qemuArray(t, ext4Of(t, "sort", 128*mib)))
	s := newServer(t, t.TempDir())
	s.refuses([]string{"named twice"}, "pool", "create", used.url, used.url)
	s.refuses([]string{"named twice"}, "pool", "create", urls[0], strings.Replace(urls[0], "127.0.0.1", "[::ffff:127.0.0.1]", 1))
	s.refuses([]string{used.url, "--force"}, "pool", "create", urls[0], used.url)
	s.slabd(append([]string{"pool", "create", "--data", "4", "--parity", "1"}, urls...)...)
	s.start("disk0=96M")
	const still = "--bs=256k --offset=48m --size=48m --verify=crc32c"
	fio(t, s, "--rw=write "+still)
	s.slabd("wait")

	await := func(url string, online bool) {
		t.Helper()
		eventually(t, "the pool has dealt with "+url, func() bool {
			p := s.pool()
			return p.Health == "ok" && p.Survives == 1 &&
				slices.ContainsFunc(p.Devices, func(d api.Device) bool { return d.Path == url && (d.State == "online") == online })
		})
	}
	stop := verifyUntilStopped(t, s)
	arrays[1].kill()
	await(urls[1], false)
	stop()
	arrays[1].start()
	await(urls[1], true)

	s.refuses([]string{"in the pool already"}, "device", "add", urls[0])
	s.slabd("foreign", "import", "v", used.url)
	s.refuses([]string{"already imported"}, "device", "add", "--force", used.url)
	s.slabd("foreign", "release", "v", "--yes")
	s.refuses([]string{"--force"}, "device", "replace", urls[2], used.url)
	s.slabd("device", "replace", "--force", urls[2], used.url)
	lun := started(tgtArray(t, sparseFile(t, 128*mib)))
	s.slabd("device", "add", lun.url)
	s.slabd("wait")
	s.stopAndCheck()

	// The devices alone are the pool, with one of them away.
	arrays[0].kill()
	urls[2] = used.url
	s = newServer(t, t.TempDir())
	s.slabd(append([]string{"pool", "import", lun.url}, urls...)...)
	s.start()
	fio(t, s, "--rw=read "+still)
}
