package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/slabd/slabd/internal/s3test"
	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/raid"
	"github.com/slabd/slabd/tiering"
)

var (
	background = context.Background()
	ssd        = timing{seek: 100 * time.Microsecond, bytesPerSecond: 2000 * mib}
	far        = s3test.Faults{Latency: 30 * time.Millisecond}
)

// newStore starts an S3 store in this process, and aims the SDK at it alone.
func newStore() *s3test.Server {
	store := s3test.New()
	for _, setting := range store.Env() {
		name, value, _ := strings.Cut(setting, "=")
		must(os.Setenv(name, value))
	}
	return store
}

// connect gives the pool an account, until disconnect is called.
func (r *rig) connect(url, keyFile string) (cloud *tiering.Cloud, disconnect func()) {
	cloud, err := tiering.Open(r.Pool, tiering.Options{DefaultKeyFile: keyFile, Log: slog.New(slog.DiscardHandler)})
	must(err)
	_, err = cloud.AddAccount(background, tiering.AccountSpec{Name: "a", Changes: tiering.Changes{URL: &url}})
	must(err)
	ctx, cancel := context.WithCancel(background)
	var running sync.WaitGroup
	running.Go(func() { cloud.Run(ctx) })
	return cloud, func() {
		cancel()
		running.Wait()
		cloud.Close()
	}
}

func coldData() {
	store := newStore()
	defer store.Close()
	r := newRig(fourPlusOne, newDevices(6, 512*mib, raid.SSD, ssd))
	defer r.close()
	_, disconnect := r.connect("s3://"+s3test.Bucket+"/cold", filepath.Join(r.dir, "key"))
	defer disconnect()
	cold, hot, block := r.create("cold", 1024*mib, layout.ObjectiveChanges{}), r.create("hot", 64*mib, layout.ObjectiveChanges{}), make([]byte, blockBytes)
	fill(cold, 0)
	fill(hot, 0)
	store.SetFaults(far)
	cost := func(work func()) (gets, getBytes, puts int64) {
		before := store.Counts()
		work()
		after := store.Counts()
		return after.Gets - before.Gets, after.GetBytes - before.GetBytes, after.Puts - before.Puts
	}
	_, _, puts := cost(func() { must(r.MoveVolume(background, "cold", layout.CloudTier, nil)) })
	report("a GiB goes up in", "%d PUTs", puts)
	gets, bytes, _ := cost(func() { _, err := cold.ReadAt(block, 100*mib); must(err) })
	report("a cold 4 KiB read", "%d GET of %d bytes", gets, bytes)
	gets, _, _ = cost(func() { write(cold, noise(block, 1), 200*mib); must(cold.Sync()) })
	report("an aligned overwrite of cold data", "%d GETs", gets)

	var ratios, streams []float64
	for range 5 {
		raw := fetchAll(store, "cold/"+r.ID()+"/objects/")
		streams = append(streams, readThrough(cold, 8))
		ratios = append(ratios, streams[len(streams)-1]/raw)
	}
	report("a cold sequential read, over 32 parallel GETs", "%.2f (%.0f MiB/s)", median(ratios), median(streams))

	r.timed(true)
	ratios = nil
	for range 5 {
		alone, more := readWhile(hot, blockBytes, 4, during(time.Second)), during(time.Second)
		var waiting sync.WaitGroup
		waiting.Go(func() { readWhile(cold, blockBytes, 32, more) })
		ratios = append(ratios, readWhile(hot, blockBytes, 4, more)/alone)
		waiting.Wait()
	}
	r.timed(false)
	report("a hot volume's rate while 32 cold reads wait, over alone", "%.2f", median(ratios))
	for _, scattered := range []bool{false, true} {
		skewedReads(store, scattered)
	}
}

// fetchAll downloads the objects under a prefix, 32 at a time, and returns the MiB a second.
func fetchAll(store *s3test.Server, prefix string) float64 {
	keys, err := store.Keys(prefix)
	must(err)
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 32}}
	defer client.CloseIdleConnections()
	var gets errgroup.Group
	var bytes atomic.Int64
	gets.SetLimit(32)
	start := time.Now()
	for _, key := range keys {
		gets.Go(func() error {
			request, err := http.NewRequest(http.MethodGet, store.URL+"/"+s3test.Bucket+"/"+key, nil)
			if err != nil {
				return err
			}
			request.Header.Set("Authorization", "AWS4-HMAC-SHA256 Credential="+s3test.AccessKey+"/")
			reply, err := client.Do(request)
			if err != nil {
				return err
			}
			n, err := io.Copy(io.Discard, reply.Body)
			if bytes.Add(n); reply.StatusCode != http.StatusOK {
				err = errors.New(reply.Status)
			}
			return errors.Join(err, reply.Body.Close())
		})
	}
	must(gets.Wait())
	return float64(bytes.Load()) / mib / time.Since(start).Seconds()
}

// skewedReads sends 90% of reads to 10% of a volume that is five times the SSD tier.
func skewedReads(store *s3test.Server, scattered bool) {
	store.SetFaults(s3test.Faults{})
	r := newRig(fourPlusOne, newDevices(5, 64*mib, raid.SSD, ssd))
	defer r.close()
	_, disconnect := r.connect(fmt.Sprint("s3://", s3test.Bucket, "/skewed-", scattered), filepath.Join(r.dir, "key"))
	defer disconnect()
	d := r.create("v", 5*r.Status().CapacityBytes, layout.ObjectiveChanges{})
	fill(d, 0)
	r.wait()
	store.SetFaults(far)
	tenth := d.Size() / blockBytes / 10
	// A read that takes as long as a request has gone to the store.
	run := func(reads int64) (hitRate float64) {
		var readers sync.WaitGroup
		var left, hot, hits atomic.Int64
		left.Store(reads)
		for range 128 {
			readers.Go(func() {
				for block := make([]byte, blockBytes); left.Add(-1) > 0; {
					at, isHot := rand.Int64N(10*tenth), rand.IntN(10) > 0
					if isHot && scattered {
						at -= at % 10
					} else if isHot {
						at /= 10
					}
					start := time.Now()
					_, err := d.ReadAt(block, at*blockBytes)
					if must(err); isHot && hot.Add(1) > 0 && time.Since(start) < far.Latency {
						hits.Add(1)
					}
				}
			})
		}
		readers.Wait()
		return float64(hits.Load()) / float64(hot.Load())
	}
	run(8 * tenth)
	report(fmt.Sprint("hot reads served locally, with the hot tenth ", map[bool]string{false: "in one piece", true: "scattered"}[scattered]),
		"%.1f%%, with %d MiB of cache", 100*run(tenth), r.Status().CacheBytes/mib)
}

// restore keeps its bucket in a directory, as 10 GiB would not fit a store in memory.
func restore() {
	dir, err := os.MkdirTemp("", "slabd-model")
	must(err)
	defer func() { must(os.RemoveAll(dir)) }()
	for _, gib := range []int64{1, 10} {
		url, key := fmt.Sprint("file://", dir, "/", gib), filepath.Join(dir, "key")
		first := newRig(fourPlusOne, newDevices(6, 512*mib, raid.SSD, ssd))
		cloud, disconnect := first.connect(url, key)
		d := first.create("v", gib<<30, layout.ObjectiveChanges{})
		fill(d, 0)
		backUp := func() tiering.Backup {
			b, err := cloud.CreateBackup(background, tiering.BackupSpec{}, nil)
			must(err)
			return b
		}
		backUp()
		before, random := cloud.Status().Accounts[0].Requests.SentBytes, rand.New(rand.NewPCG(1, 1))
		for i := range d.Size() / blockBytes / 100 {
			write(d, noise(make([]byte, blockBytes), 1<<40+uint64(i)), anyBlock(d, random)*blockBytes)
		}
		backUp()
		sent := cloud.Status().Accounts[0].Requests.SentBytes - before
		disconnect()
		first.close()

		second := newRig(fourPlusOne, newDevices(6, 512*mib, raid.SSD, ssd))
		cloud, disconnect = second.connect(url, key)
		firstRead := milliseconds(func() {
			_, err := cloud.Restore(background, tiering.RestoreSpec{Account: "a"}, nil)
			must(err)
			d = second.attach("v")
			_, err = d.ReadAt(make([]byte, blockBytes), d.Size()/2)
			must(err)
		})
		report(fmt.Sprintf("%d GiB: a backup after 1%% is rewritten sends", gib), "%.2f%%", 100*float64(sent)/float64(d.Size()))
		report(fmt.Sprintf("%d GiB: a restore and its first read, and reading it all", gib), "%.2f s and %.1f s", firstRead/1000, float64(d.Size())/mib/readThrough(d, 8))
		disconnect()
		second.close()
	}
}
