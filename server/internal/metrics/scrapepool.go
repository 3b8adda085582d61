package metrics

import (
	"github.com/slabd/slabd/raid"
	"github.com/slabd/slabd/server/api"
)

var (
	buildInfo   = define("build_info", "Always 1.", "version", "pool")
	sampledAt   = define("sample_timestamp_seconds", "When the figures that need a lock of the pool were copied.")
	health      = define("pool_health", "1 for the pool's present health.", "health")
	survives    = define("pool_survivable_failures", "How many more devices may be lost, whichever they are.")
	lost        = define("pool_lost_bytes", "Data of volumes and snapshots that is lost.")
	capacity    = define("pool_capacity_bytes", "What the local tiers can hold after parity and reserve.")
	used        = define("pool_used_bytes", "Live data on the local tiers, as stored, and staged data.")
	staged      = define("pool_staged_bytes", "Data that is in no slab yet.")
	catalog     = define("catalog_size_bytes", "The room that the catalog takes in the pool.")
	journalSize = define("journal_size_bytes", "The length of the journal.")
	journalUsed = define("journal_used_bytes", "The part of the journal that is spoken for. Writes wait when it is all.")
	cacheHits   = define("cache_hits_total", "Catalog pages found in memory, and blocks found in the read cache.", "cache")
	cacheMisses = define("cache_misses_total", "Catalog pages loaded, and blocks read from HDD or the cloud.", "cache")
	readCache   = define("read_cache_size_bytes", "The room that the read cache has on SSD.")
)

func (s scrape) pool() {
	status, c := &s.status, &s.counters
	s.put(buildInfo, 1, s.monitor.server.Version.Version, status.Pool)
	s.timestamp(sampledAt, s.at)
	s.state(health, status.Health, []string{"ok", "degraded", "failed"})
	s.put(survives, int64(status.Survives))
	var lostBytes int64
	for _, l := range status.Lost {
		lostBytes += l.LostBytes
	}
	s.put(lost, lostBytes)
	s.put(capacity, status.CapacityBytes)
	s.put(used, status.UsedBytes)
	s.put(staged, status.StagedBytes)
	s.put(catalog, status.CatalogBytes)
	s.put(journalSize, status.JournalBytes)
	s.put(journalUsed, c.JournalUsedBytes)
	s.put(cacheHits, c.PageHits, "catalog")
	s.put(cacheMisses, c.PageMisses, "catalog")
	s.put(cacheHits, status.Reads.Cache, "read")
	s.put(cacheMisses, status.Reads.HDD+status.Reads.Cloud, "read")
	s.put(readCache, status.ReadCacheBytes)
}

var (
	tierUsed     = define("tier_used_bytes", "Slabs as stored, without parity; objects; or the size of all sources.", "tier")
	tierSize     = define("tier_size_bytes", "A local tier's room after parity, the reserve included.", "tier")
	tierFree     = define("tier_free_bytes", "The part of a local tier's room that is free.", "tier")
	tierSurvives = define("tier_survivable_failures", "How many more of a tier's devices may be lost.", "tier")
	tierMapped   = define("tier_mapped_bytes", "The data that volumes have on a tier, as hosts see it, when last measured.", "tier")
	tierSaved    = define("tier_saved_bytes", "What compression, dedup and clones save, less what snapshots and dead slots take.", "tier")
	tierRead     = define("tier_read_bytes_total", "What hosts have read from a tier.", "tier")
)

func (s scrape) tiers() {
	const blockBytes = 4096
	var mapped [3]int64
	for _, v := range s.volumes {
		f, _ := s.monitor.footprint(v.uuid)
		mapped[0] += f.SSDMappedBytes
		mapped[1] += f.HDDMappedBytes
		mapped[2] += f.CloudMappedBytes
	}
	all, reads := s.status.Tiers, s.status.Reads
	for i, t := range []struct {
		name string
		api.Tier
		reads int64
	}{{"ssd", all.SSD, reads.SSD}, {"hdd", all.HDD, reads.HDD}, {"cloud", all.Cloud, reads.Cloud}} {
		s.put(tierUsed, t.UsedBytes, t.name)
		s.put(tierMapped, mapped[i], t.name)
		s.put(tierSaved, max(mapped[i]-t.UsedBytes, 0), t.name)
		s.put(tierRead, t.reads*blockBytes, t.name)
		if i <= int(raid.HDD) {
			s.put(tierSize, s.counters.Space[i].TotalBytes, t.name)
			s.put(tierFree, s.counters.Space[i].FreeBytes, t.name)
			s.put(tierSurvives, int64(t.Survives), t.name)
		}
	}
	s.put(tierUsed, all.Foreign.UsedBytes, "foreign")
}
