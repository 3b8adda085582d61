package layout

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/slabd/slabd/raid"
)

// memoryLUN is a sparse disk.
type memoryLUN struct {
	mu        sync.Mutex
	blocks    map[int64]*block
	readBytes int64
	closed    bool
	// beforeRead, if set, is called once.
	beforeRead func()
}

func (l *memoryLUN) Read(p []byte, offset int64) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if before := l.beforeRead; before != nil {
		l.beforeRead = nil
		l.mu.Unlock()
		before()
		l.mu.Lock()
	}
	l.readBytes += int64(len(p))
	for part := range slices.Chunk(p, blockBytes) {
		if clear(part); l.blocks[offset] != nil {
			copy(part, l.blocks[offset][:])
		}
		offset += blockBytes
	}
	return nil
}

func (l *memoryLUN) Write(p []byte, offset int64) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	for part := range slices.Chunk(p, blockBytes) {
		l.blocks[offset] = new(block)
		offset += int64(copy(l.blocks[offset][:], part))
	}
	return nil
}

func (l *memoryLUN) Zero(offset, length int64) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	for at := range l.blocks {
		if at >= offset && at < offset+length {
			delete(l.blocks, at)
		}
	}
	return nil
}

func (l *memoryLUN) Holes(offset, length int64, yield func(int64, bool) bool) error {
	l.mu.Lock()
	next := offset + length
	for at := range l.blocks {
		if at+blockBytes > offset {
			next = min(next, at)
		}
	}
	end := next
	for l.blocks[end] != nil {
		end += blockBytes
	}
	l.mu.Unlock()
	if next > offset {
		yield(next-offset, true)
	} else {
		yield(min(end, offset+length)-offset, false)
	}
	return nil
}

func (l *memoryLUN) Sync() error  { return nil }
func (l *memoryLUN) Close() error { l.closed = true; return nil }

func (l *memoryLUN) expect(t testing.TB, want []byte) {
	t.Helper()
	got := make([]byte, len(want))
	if err := l.Read(got, 0); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("the LUN has other bytes: %v", err)
	}
}

func (f *fixture) assimilate(name string, sizeBytes int64, data []byte) (*Disk, *memoryLUN) {
	f.t.Helper()
	lun := &memoryLUN{blocks: map[int64]*block{}}
	f.must(lun.Write(data, 0))
	_, err := f.Import(SourceSpec{Name: name, SizeBytes: sizeBytes, InPlace: true}, lun)
	f.must(err)
	return f.attach(name), lun
}

func (f *fixture) destageNow(name string) {
	f.t.Helper()
	f.must(f.Destage(context.Background(), name, nil))
}

func TestAHugeSourceCostsOnlyWhatIsInIt(t *testing.T) {
	f := smallPool(t)
	data := noise(1, 3<<20)
	d, lun := f.assimilate("v", 8<<40+512, data)
	f.snapshot("v@s")
	f.wait()
	if size := f.catalog.BaseBytes(); size > 16<<10 || lun.readBytes > 0 || f.footprint("v").ForeignBytes != d.Size() {
		t.Fatalf("the catalog has %d bytes, and %d were read", size, lun.readBytes)
	}
	var stretches []int64
	f.must(d.BlockStatus(512, d.Size()-512, func(length int64, _, _ bool) bool { stretches = append(stretches, length); return true }))
	if !slices.Equal(stretches, []int64{3<<20 - 512, d.Size() - 3<<20}) {
		t.Fatalf("the stretches are %v", stretches)
	}
	f.must(d.Trim(0, 1<<40))
	f.destageNow("v")
	lun.expect(t, make([]byte, len(data)))
	f.must(f.Migrate(context.Background(), "v", 0, nil))
	if lun.readBytes > 16<<20 || !lun.closed || len(f.Sources()) > 0 || f.Status().ForeignBytes > 0 {
		t.Fatalf("%d bytes were read: %+v", lun.readBytes, f.Sources())
	}
	f.crash()
	f.expect(f.attach("v@s"), data, 0)
	f.expectSound()
}

func TestSnapshotsShareTheOldBlocksAndTheirPages(t *testing.T) {
	f := newTieredFixture(t, []int64{64, 64}, []int64{64, 64}, autoShape)
	old, now := noise(1, 8<<20), noise(2, 8<<20)
	d, lun := f.assimilate("v", 8<<20, old)
	for i := range 50 {
		f.snapshot(fmt.Sprint("v@s", i))
	}
	f.put(d, now, 0)
	f.snapshot("v@staged")
	f.destageNow("v")
	f.snapshot("v@destaged")
	f.wait()
	lun.expect(t, now)
	f.expect(f.attach("v@s49"), old, 0)
	f.expectOn("v@s7", HDD)
	if used, catalog := f.Status().UsedBytes, f.catalog.BaseBytes(); used > 17<<20 || catalog > 256<<10 {
		t.Fatalf("%d bytes are used, and the catalog has %d", used, catalog)
	}
	expectSame := func(a, b string) {
		if changes, _, err := f.Diff(a, b, 0, 10); len(changes) > 0 || err != nil {
			t.Fatalf("%s and %s differ in %v, %v", a, b, changes, err)
		}
	}
	expectSame("v@s1", "v@s2")
	expectSame("v@staged", "v@destaged")
	f.put(d, old, 0)
	f.destageNow("v")
	expectSame("v@staged", "v@destaged")

	f.must(errors.Join(d.Close(), f.Rollback("v@staged")))
	f.destageNow("v")
	lun.expect(t, now)
}

func TestDestagingWaitsForRoomAndMakesIt(t *testing.T) {
	longAndSerial(t)
	f := newFixture(t, 1, raid.MinDeviceBytes, autoShape)
	old, now := noise(1, 96<<20), noise(2, 96<<20)
	d, lun := f.assimilate("v", 96<<20, old)
	f.snapshot("v@s")
	if _, err := d.WriteAt(now, 0); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("overwriting more than the pool can keep gave %v", err)
	}
	s := f.attach("v@s")
	f.expect(s, old, 0)
	f.must(errors.Join(s.Close(), f.DeleteSnapshot("v@s")))
	f.put(d, now, 0)
	f.must(errors.Join(d.Close(), f.Release(context.Background(), "v", nil)))
	lun.expect(t, now)
	f.wait()
	if !lun.closed || len(f.volumes.byID) > 0 {
		t.Fatalf("%+v", f.Volumes())
	}
}

func TestALateReaderOfASnapshotSeesTheOldBlock(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		f := smallPool(t)
		old := noise(1, blockBytes)
		d, lun := f.assimilate("v", 1<<20, old)
		f.snapshot("v@s")
		f.put(d, noise(2, blockBytes), 0)
		destaged := make(chan error, 1)
		lun.beforeRead = func() {
			go func() { destaged <- f.Destage(context.Background(), "v", nil) }()
			synctest.Wait()
		}
		f.expect(f.attach("v@s"), old, 0)
		f.must(<-destaged)
	})
}

func TestAPartialWriteSeesABlockThatWasDestagedUnderIt(t *testing.T) {
	f := smallPool(t)
	d, _ := f.assimilate("v", 1<<20, noise(1, blockBytes))
	want, first := noise(2, blockBytes), true
	f.must(d.Update(0, 1, func(current []byte) bool {
		if first {
			f.put(d, want, 0)
			f.destageNow("v")
		}
		first, current[0] = false, 7
		return true
	}))
	want[0] = 7
	f.expect(d, want, 0)
}

func TestAMigrationKeepsToItsRateAndResumes(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		f := smallPool(t)
		data := noise(1, 20<<20)
		_, lun := f.assimilate("v", 20<<20, data)
		ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
		defer cancel()
		var done, total int64
		err := f.Migrate(ctx, "v", 2<<20, func(d, t int64) { done, total = d, t })
		if !errors.Is(err, context.DeadlineExceeded) || lun.readBytes < 8<<20 || lun.readBytes > 12<<20 || done < 8<<20 || done > lun.readBytes || total != 20<<20 {
			t.Fatalf("%v, after %d bytes, with a progress of %d in %d", err, lun.readBytes, done, total)
		}
		f.must(f.flush())
		f.crash()
		if _, err := f.attach("v").ReadAt(make([]byte, 512), 19<<20); !errors.Is(err, errNotConnected) {
			t.Fatalf("without its source, a read gave %v", err)
		}
		f.UseLUN(f.Sources()[0].ID, lun)
		f.wait()
		if lun.readBytes != 20<<20 || !lun.closed {
			t.Fatalf("%d bytes were read", lun.readBytes)
		}
		f.expect(f.attach("v"), data, 0)
	})
}

func TestABackupCopiesASourceOnce(t *testing.T) {
	longAndSerial(t)
	f := newFixture(t, 1, raid.MinDeviceBytes, autoShape)
	cloud, data := f.addCloud(), noise(1, 64<<20)
	d, lun := f.assimilate("v", 1<<30, data)
	f.backUp()
	copy(data[1<<20:], noise(2, blockBytes))
	f.put(d, data[1<<20:][:blockBytes], 1<<20)
	f.destageNow("v")
	lun.readBytes = 0
	stream, summary := f.backUp()
	if summary.SentBytes != blockBytes || lun.readBytes != blockBytes || f.footprint("v").ForeignBytes != 1<<30 {
		t.Fatalf("%+v, after reading %d bytes", summary, lun.readBytes)
	}
	other := f.elsewhere()
	other.must(other.restoreFrom(stream, nil))
	other.expect(other.attach("v"), data, 0)

	// Another disk in its place is copied anew.
	data = noise(3, 1<<20)
	f.must(errors.Join(lun.Zero(0, 1<<30), lun.Write(data, 0), f.SetSourceAddress(f.Sources()[0].ID, nil, true)))
	stream, _ = f.backUp()
	other = f.elsewhere()
	other.must(other.restoreFrom(stream, nil))
	other.expect(other.attach("v"), data, 0)
	clear(cloud.kept)
	f.wait()
	if len(cloud.objects) > 0 {
		t.Fatalf("%d objects outlive the backups", len(cloud.objects))
	}
}

func TestABackupReadsAgainWhatItsShadowHasLost(t *testing.T) {
	f := smallPool(t)
	cloud, data := f.addCloud(), noise(1, 8<<20)
	f.assimilate("v", 8<<20, data)
	f.backUp()
	delete(cloud.objects, 1)
	_, err := f.ScrubCloud(context.Background(), nil)
	f.must(err)
	stream, _ := f.backUp()
	other := f.elsewhere()
	other.must(other.restoreFrom(stream, nil))
	other.expect(other.attach("v"), data, 0)
}

func TestRemovingAnAccountDoesNotDownloadItsShadow(t *testing.T) {
	f := smallPool(t)
	cloud := f.addCloud()
	f.assimilate("v", 8<<20, noise(1, 8<<20))
	f.backUp()
	clear(cloud.kept)
	cloud.best = 0
	if f.must(f.Evacuate(context.Background(), 1, nil)); cloud.fetches > 0 || len(cloud.objects) > 0 {
		t.Fatalf("%d objects were downloaded, and %d are left", cloud.fetches, len(cloud.objects))
	}
}

func TestABackupPausesOnlyItsOwnSources(t *testing.T) {
	f := newFixture(t, 1, raid.MinDeviceBytes, autoShape)
	cloud, data := f.addCloud(), noise(1, 1<<20)
	f.assimilate("v", 1<<20, data)
	d, lun := f.assimilate("other", 1<<20, nil)
	f.put(d, data, 0)
	cloud.during = func() { f.must(f.tendSources(context.Background(), true)) }
	f.backUp("v")
	lun.expect(t, data)
}

// Shrinking a volume in a full pool destages while it holds adminMu.
func TestNobodyWaitsForAdminWithASourcesTurn(t *testing.T) {
	f := smallPool(t)
	f.assimilate("v", 1<<20, noise(1, 1<<20))
	f.adminMu.Lock()
	defer f.adminMu.Unlock()
	migrated := make(chan error, 1)
	go func() { migrated <- f.Migrate(context.Background(), "v", 0, nil) }()
	select {
	case err := <-migrated:
		f.must(err)
	case <-time.After(20 * time.Second):
		t.Fatal("the migration is stuck")
	}
}

func TestTheLimitsOfSourcesAreRefusedClearly(t *testing.T) {
	f := newFixture(t, 1, raid.MinDeviceBytes, autoShape)
	try := func(name string, address []byte) error {
		_, err := f.Import(SourceSpec{Name: name, SizeBytes: 512, Address: address}, &memoryLUN{})
		return err
	}
	expectRefusal := func(err error, words string) {
		t.Helper()
		if !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), words) {
			t.Fatalf("want %q, got %v", words, err)
		}
	}
	long := make([]byte, maxAddressBytes+1)
	expectRefusal(try("v", long), "more than 16 KiB")
	for i := range maxSources {
		f.must(try(fmt.Sprint("v", i), nil))
	}
	expectRefusal(f.SetSourceAddress(f.Sources()[0].ID, long, false), "more than 16 KiB")
	expectRefusal(try("v", nil), "at most 1024 foreign sources: migrate or release one")
	f.must(f.Migrate(context.Background(), "v0", 0, nil))
	f.must(try("v", nil))
}

// recordingLUN notes where it is written.
type recordingLUN struct {
	*memoryLUN
	offsets []int64
	syncs   int
}

func (l *recordingLUN) Write(p []byte, offset int64) error {
	l.offsets = append(l.offsets, offset)
	return l.memoryLUN.Write(p, offset)
}

func (l *recordingLUN) Sync() error { l.syncs++; return nil }

func TestDestagingBeginsByItselfAndIsSorted(t *testing.T) {
	for pause, want := range map[time.Duration]time.Duration{time.Hour: 5 * time.Second, time.Second: 30 * time.Second} {
		synctest.Test(t, func(t *testing.T) {
			f, data := newFixture(t, 1, raid.MinDeviceBytes, autoShape), noise(1, blockBytes)
			d, inner := f.assimilate("v", 1<<30, nil)
			lun, start := &recordingLUN{memoryLUN: inner}, time.Now()
			f.UseLUN(f.Sources()[0].ID, lun)
			for _, at := range rand.New(rand.NewPCG(1, 1)).Perm(100) {
				f.put(d, data, int64(at)<<20)
			}
			for wrote := start; time.Since(start) < time.Minute; time.Sleep(tick) {
				if time.Since(wrote) >= pause {
					wrote = time.Now()
					f.put(d, data, 0)
				}
				if f.must(f.tendSourcesOnce(context.Background())); lun.syncs > 0 {
					break
				}
			}
			if time.Since(start) != want || lun.syncs != 1 || len(lun.offsets) != 100 || !slices.IsSorted(lun.offsets) || f.Sources()[0].StagedBytes > 0 {
				t.Errorf("after %v, it made %d flushes and wrote at %v", time.Since(start), lun.syncs, lun.offsets)
			}
		})
	}
}

func TestAMigrationSkipsZerosAndSparesANewerWrite(t *testing.T) {
	f, old := smallPool(t), slices.Concat(noise(1, 1<<20), make([]byte, 3<<20))
	d, lun := f.assimilate("v", 4<<20, old)
	f.snapshot("v@s")
	now := slices.Clone(old)
	copy(now, noise(2, blockBytes))
	lun.beforeRead = func() { f.put(d, now[:blockBytes], 0) }
	f.must(f.Migrate(context.Background(), "v", 0, nil))
	f.expect(d, now, 0)
	f.expectIn("v@s", old, 0)
	lun.expect(t, old)
	if mapped := f.Volumes()[0].MappedBytes; mapped != 1<<20 {
		t.Errorf("%d bytes are mapped", mapped)
	}
}
