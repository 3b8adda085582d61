package tiering

import (
	"io"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/slabd/slabd/internal/s3test"
	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/tiering/internal/store"
)

// BenchmarkColdStream reads a tiered volume, one MiB at a time, beside 32
// parallel GETs of its objects, with 30 ms added to each request.
func BenchmarkColdStream(b *testing.B) {
	const steps, stepBytes = 8, 64 * mib
	server, n := onS3(b)
	n.write("v", nil)
	disk, err := n.pool.Attach("v")
	must(b, err)
	defer func() { must(b, disk.Close()) }()
	for i := range steps {
		_, err := disk.WriteAt(noise(byte(i), stepBytes), int64(i)*stepBytes)
		must(b, err)
		must(b, n.pool.MoveVolume(n.ctx, "v", layout.CloudTier, nil))
	}
	home := n.accounts()[0].home
	objects, err := home.Objects(n.ctx)
	must(b, err)
	server.SetFaults(s3test.Faults{Latency: 30 * time.Millisecond})

	var raw, stream time.Duration
	for b.Loop() {
		began := time.Now()
		var gets errgroup.Group
		gets.SetLimit(32)
		for name := range objects {
			gets.Go(func() error {
				stored, err := home.Store.Get(n.ctx, home.ObjectKey(name), store.Span{})
				store.Recycle(stored)
				return err
			})
		}
		must(b, gets.Wait())
		raw += time.Since(began)

		began = time.Now()
		_, err := io.CopyBuffer(struct{ io.Writer }{io.Discard}, io.NewSectionReader(disk, 0, steps*stepBytes), make([]byte, mib))
		must(b, err)
		stream += time.Since(began)
	}
	b.ReportMetric(float64(b.N*steps*stepBytes/mib)/raw.Seconds(), "GETs-MiB/s")
	b.ReportMetric(float64(b.N*steps*stepBytes/mib)/stream.Seconds(), "stream-MiB/s")
	b.ReportMetric(float64(server.Counts().Puts)*(1<<30)/(steps*stepBytes), "PUTs/GiB")
}
