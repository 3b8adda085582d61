package metrics

import "github.com/slabd/slabd/server/api"

var (
	jobsRunning    = define("jobs_running", "The running jobs of a kind.", "kind")
	jobsDone       = define("jobs_done_bytes", "How far the running jobs of a kind have come.", "kind")
	jobsSize       = define("jobs_size_bytes", "How far they have to come in all, or 0 if that is unknown.", "kind")
	moved          = define("mover_written_bytes_total", "What the mover has put into new slabs.")
	reclaimed      = define("mover_reclaimed_bytes_total", "The dead slots that the mover has freed by that.")
	moverBacklog   = define("mover_backlog_bytes", "The live data in the slabs that the mover has found worth merging.")
	scrubbedAt     = define("scrub_last_timestamp_seconds", "When the last scrub ended, or else when the pool was made.")
	scrubRepaired  = define("scrub_repaired_bytes", "What the running scrub, or the last, has repaired.")
	backedUpAt     = define("backup_last_timestamp_seconds", "When the newest backup was taken, or 0.")
	backupInterval = define("backup_interval_seconds", "The interval of the backup schedule, or 0.")
)

// jobKinds have their series even while no such job runs.
var jobKinds = []api.JobKind{
	api.JobWait, api.JobGC, api.JobScrub, api.JobRemove, api.JobReplace, api.JobReshape, api.JobScrubCloud, api.JobTier,
	api.JobRemoveAccount, api.JobBackup, api.JobVerify, api.JobRestore, api.JobDestage, api.JobMigrate, api.JobRelease,
	api.JobRebuild, api.JobRebalance, api.JobMover, api.JobDelete, api.JobCatalog, api.JobUpload, api.JobObjectives,
}

func (s scrape) work() {
	type progress struct{ jobs, doneBytes, totalBytes int64 }
	kinds := map[api.JobKind]progress{}
	for _, kind := range jobKinds {
		kinds[kind] = progress{}
	}
	for _, j := range s.jobs {
		p := kinds[j.Kind]
		kinds[j.Kind] = progress{p.jobs + 1, p.doneBytes + j.DoneBytes, p.totalBytes + j.TotalBytes}
	}
	for kind, p := range kinds {
		s.put(jobsRunning, p.jobs, string(kind))
		s.put(jobsDone, p.doneBytes, string(kind))
		s.put(jobsSize, p.totalBytes, string(kind))
	}
	s.put(moved, s.counters.MovedBytes)
	s.put(reclaimed, s.counters.ReclaimedBytes)
	s.put(moverBacklog, s.counters.MoverBacklogBytes)
	s.timestamp(scrubbedAt, s.counters.ScrubbedAt)
	s.put(scrubRepaired, s.status.Scrub.RepairedBytes)
	s.timestamp(backedUpAt, s.status.LastBackup)
	s.put(backupInterval, s.status.BackupSchedule.EverySeconds)
}
