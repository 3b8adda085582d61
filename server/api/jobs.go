package api

import (
	"context"
	"fmt"
	"net/http"
	"time"
)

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

// Jobs lists the running jobs and those that ended last.
func (c *Client) Jobs(ctx context.Context) ([]Job, error) {
	return call[[]Job](ctx, c, http.MethodGet, "/jobs", none)
}

// StartJob starts a job, which runs on whatever becomes of the client.
func (c *Client) StartJob(ctx context.Context, spec JobSpec) (Job, error) {
	return call[Job](ctx, c, http.MethodPost, "/jobs", &spec)
}

// AwaitJob describes a job as soon as it ends, or after a fraction of a second.
func (c *Client) AwaitJob(ctx context.Context, id int64) (Job, error) {
	return call[Job](ctx, c, http.MethodGet, fmt.Sprintf("/jobs/%d?wait_ms=200", id), none)
}
