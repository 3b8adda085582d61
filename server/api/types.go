// Package api is slabd's HTTP/JSON interface: the values that travel, and a
// client that reaches a server through the admin socket of its state directory.
//
// The command line prints these same values under --json, so a field may be
// added but never renamed. Sizes are bytes, and lists are never null.
package api

import "time"

// SocketName is the name of the admin socket in a state directory.
const SocketName = "admin.sock"

// Status is the state of a pool.
type Status struct {
	Pool          string      `json:"pool" doc:"The pool's ID."`
	Health        string      `json:"health" enum:"ok,degraded,failed"`
	Problem       string      `json:"problem,omitempty" doc:"What has happened. A device that is out is named even once the health is ok again."`
	Advice        string      `json:"advice,omitempty" doc:"What to do about the problem."`
	Warnings      []string    `json:"warnings" doc:"Damage that has been repaired, and trouble that keeps no data from being read."`
	Survives      int         `json:"survives" doc:"How many more devices may be lost, whichever they are."`
	Lost          []Loss      `json:"lost"`
	Rebuild       *Progress   `json:"rebuild,omitempty" doc:"Set while there is parity to rebuild."`
	RebuildRate   RebuildRate `json:"rebuild_rate"`
	Scrub         Scrub       `json:"scrub"`
	CapacityBytes int64       `json:"capacity_bytes" doc:"What the local tiers can hold after parity and reserve."`
	UsedBytes     int64       `json:"used_bytes"`
	StagedBytes   int64       `json:"staged_bytes" doc:"Written, but in no slab yet."`
	CatalogBytes  int64       `json:"catalog_bytes"`
	JournalBytes  int64       `json:"journal_bytes"`
	Tiers         Tiers       `json:"tiers"`
	Devices       []Device    `json:"devices"`
	// The rest is known only to a running server.
	ReadCacheBytes int64          `json:"read_cache_bytes" doc:"The room that the read cache has on SSD."`
	Reads          Reads          `json:"reads"`
	Accounts       []Account      `json:"accounts,omitzero"`
	LastBackup     time.Time      `json:"last_backup,omitzero" doc:"When the newest of this pool's backups was taken."`
	BackupSchedule BackupSchedule `json:"backup_schedule,omitzero"`
	Sources        []Source       `json:"sources,omitzero"`
	Listeners
}

// Reads counts the blocks of 4 KiB that hosts have read since the server started, by where they came from.
type Reads struct {
	SSD   int64 `json:"ssd"`
	HDD   int64 `json:"hdd"`
	Cloud int64 `json:"cloud"`
	Cache int64 `json:"read_cache"`
}

// Listeners says where hosts attach, and where HTTP is served. What is off is left out.
type Listeners struct {
	NBD         string `json:"nbd,omitempty" doc:"Where NBD is served: HOST:PORT or unix:PATH."`
	NBDTLS      string `json:"nbd_tls,omitempty" enum:"offered,required"`
	ISCSI       string `json:"iscsi,omitempty" doc:"Where iSCSI is served: HOST:PORT."`
	ISCSIPrefix string `json:"iscsi_prefix,omitempty" doc:"A volume is the target PREFIX:NAME."`
	ISCSIPortal string `json:"iscsi_portal,omitempty" doc:"The address that discovery gives, if one was set."`
	HTTP        string `json:"http,omitempty" doc:"The URL of the status page, under which are /v1 and /metrics."`
}

// The values of Listeners.NBDTLS.
const (
	TLSOffered  = "offered"
	TLSRequired = "required"
)

// Tiers has every tier, in use or not.
type Tiers struct {
	SSD     Tier `json:"ssd"`
	HDD     Tier `json:"hdd"`
	Cloud   Tier `json:"cloud"`
	Foreign Tier `json:"foreign"`
}

// Tier is the state of one tier. All is zero for a tier that the pool lacks.
type Tier struct {
	UsedBytes int64 `json:"used_bytes" doc:"Data slabs as stored, without parity; objects; or the size of all sources."`
	Data      int   `json:"data" doc:"Data slices in a parity group."`
	Parity    int   `json:"parity" doc:"Parity slices in a parity group."`
	Survives  int   `json:"survives" doc:"How many more devices may be lost."`
}

// Device is the state of one of a pool's devices.
type Device struct {
	Path           string `json:"path"`
	Tier           string `json:"tier" enum:"ssd,hdd"`
	State          string `json:"state" enum:"online,failed,missing,removing"`
	Reason         string `json:"reason,omitempty" doc:"Why it is not online."`
	SizeBytes      int64  `json:"size_bytes"`
	UsedBytes      int64  `json:"used_bytes"`
	ReadErrors     int64  `json:"read_errors"`
	ChecksumErrors int64  `json:"checksum_errors"`
	Repairs        int64  `json:"repairs"`
}

// JobKind says what a job does.
type JobKind string

// The jobs that a client can start.
const (
	JobWait    JobKind = "wait"
	JobGC      JobKind = "gc"
	JobScrub   JobKind = "scrub"
	JobRemove  JobKind = "remove"
	JobReplace JobKind = "replace"
	JobReshape JobKind = "reshape"

	JobScrubCloud    JobKind = "scrub-cloud"
	JobTier          JobKind = "tier"
	JobRemoveAccount JobKind = "remove-account"
	JobBackup        JobKind = "backup"
	JobVerify        JobKind = "verify"
	JobRestore       JobKind = "restore"
	JobDestage       JobKind = "destage"
	JobMigrate       JobKind = "migrate"
	JobRelease       JobKind = "release"
)

// The work that only the pool begins.
const (
	JobRebuild    JobKind = "rebuild"
	JobRebalance  JobKind = "rebalance"
	JobMover      JobKind = "mover"
	JobDelete     JobKind = "delete"
	JobCatalog    JobKind = "catalog"
	JobUpload     JobKind = "upload"
	JobObjectives JobKind = "objectives"
)

// JobState says whether a job has ended, and how.
type JobState string

// The states of a job.
const (
	JobRunning JobState = "running"
	JobDone    JobState = "done"
	JobFailed  JobState = "failed"
)

// JobSpec asks for a job that takes no arguments.
type JobSpec struct {
	Kind JobKind `json:"kind" enum:"wait,gc,scrub,scrub-cloud"`
}

// Job is long work. What the pool began by itself has no ID and no times.
type Job struct {
	ID         int64        `json:"id,omitempty"`
	Kind       JobKind      `json:"kind"`
	Subject    string       `json:"subject,omitempty"`
	State      JobState     `json:"state" enum:"running,done,failed"`
	Error      string       `json:"error,omitempty"`
	DoneBytes  int64        `json:"done_bytes"`
	TotalBytes int64        `json:"total_bytes"`
	Started    time.Time    `json:"started,omitzero"`
	Ended      time.Time    `json:"ended,omitzero"`
	Scrub      *ScrubResult `json:"scrub,omitempty" doc:"What a scrub found, once it is done."`
	Backup     *Backup      `json:"backup,omitempty" doc:"The backup that was made, verified or restored."`
	Volumes    []string     `json:"volumes,omitempty" doc:"The volumes that a restore has added."`
	Warnings   []string     `json:"warnings,omitempty"`
}

// Report is the result of checking a stopped pool.
type Report struct {
	Volumes       int      `json:"volumes"`
	Slabs         int      `json:"slabs"`
	CheckedBytes  int64    `json:"checked_bytes"`
	RepairedBytes int64    `json:"repaired_bytes"`
	LostBytes     int64    `json:"lost_bytes"`
	Problems      []string `json:"problems"`
}

// Version describes a build of slabd.
type Version struct {
	Version string `json:"version"`
	Go      string `json:"go"`
	Format  int    `json:"format" doc:"The version of the on-disk format that it writes."`
}
