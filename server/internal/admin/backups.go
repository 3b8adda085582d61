package admin

import (
	"context"
	"strings"
	"time"

	"github.com/slabd/slabd/server/api"
	"github.com/slabd/slabd/server/internal/jobs"
	"github.com/slabd/slabd/tiering"
)

type backupsRequest struct {
	Account string `query:"account" doc:"List only this account's."`
	KeyFile string `query:"key_file" doc:"The master key of other pools."`
}

type backupRequest struct {
	ID string `path:"id"`
}

func describeBackup(b tiering.Backup) api.Backup {
	volumes := make([]api.BackupVolume, len(b.Volumes))
	for i, v := range b.Volumes {
		volumes[i] = api.BackupVolume{Name: v.Name, SizeBytes: v.SizeBytes, MappedBytes: v.MappedBytes, SnapshotCount: v.Snapshots}
	}
	return api.Backup{
		ID: b.ID, Account: b.Account, Pool: b.Pool, Own: b.Own, Scheduled: b.Scheduled,
		State: string(b.State), Problem: b.Problem, Created: b.Taken.UTC(), Volumes: volumes,
		Objects: b.Objects, ObjectBytes: b.ObjectBytes, SentBytes: b.SentBytes, PinnedBy: list(b.PinnedBy),
	}
}

func describeBackupSchedule(s tiering.Schedule) api.BackupSchedule {
	return api.BackupSchedule{Schedule: describeSchedule(s.Every, s.Keep, s.Next), BackupSpec: api.BackupSpec(s.BackupSpec)}
}

func (s *Service) backups(ctx context.Context, in *backupsRequest) (api.BackupList, error) {
	found, err := s.Cloud.Backups(ctx, in.Account, in.KeyFile)
	reply := api.BackupList{Backups: make([]api.Backup, len(found))}
	if len(found) == 0 {
		return reply, err
	}
	for i, b := range found {
		reply.Backups[i] = describeBackup(b)
	}
	if err != nil {
		reply.Problem = err.Error()
	}
	return reply, nil
}

// startBackupJob runs work whose result is a backup, and for a restore its volumes.
func (s *Service) startBackupJob(kind api.JobKind, subject string, work func(context.Context, func(doneBytes, totalBytes int64)) (tiering.Restored, error)) (api.Job, error) {
	var result tiering.Restored
	return s.Jobs.Start(jobs.Spec{
		Kind: kind, Subject: subject,
		Work: func(ctx context.Context, progress func(doneBytes, totalBytes int64)) (err error) {
			result, err = work(ctx, progress)
			return err
		},
		Finish: func(j *api.Job) {
			j.Backup, j.Volumes, j.Warnings = new(describeBackup(result.Backup)), result.Volumes, result.Warnings
		},
	})
}

func (s *Service) createBackup(_ context.Context, in *struct{ Body api.BackupSpec }) (api.Job, error) {
	return s.startBackupJob(api.JobBackup, strings.Join(in.Body.Volumes, " "), func(ctx context.Context, progress func(int64, int64)) (tiering.Restored, error) {
		b, err := s.Cloud.CreateBackup(ctx, tiering.BackupSpec(in.Body), progress)
		return tiering.Restored{Backup: b}, err
	})
}

func (s *Service) verifyBackup(_ context.Context, in *struct{ Body api.Verification }) (api.Job, error) {
	v := in.Body
	return s.startBackupJob(api.JobVerify, v.ID, func(ctx context.Context, progress func(int64, int64)) (tiering.Restored, error) {
		b, err := s.Cloud.VerifyBackup(ctx, tiering.VerifySpec{Account: v.Account, ID: v.ID, KeyFile: v.KeyFile, Quick: v.Quick}, progress)
		return tiering.Restored{Backup: b}, err
	})
}

func (s *Service) restoreBackup(_ context.Context, in *struct{ Body api.Restoration }) (api.Job, error) {
	r := in.Body
	return s.startBackupJob(api.JobRestore, r.ID, func(ctx context.Context, progress func(int64, int64)) (tiering.Restored, error) {
		return s.Cloud.Restore(ctx, tiering.RestoreSpec{Account: r.Account, ID: r.ID, KeyFile: r.KeyFile, Volumes: r.Volumes, Partial: r.Partial}, progress)
	})
}

func (s *Service) deleteBackup(ctx context.Context, in *backupRequest) (api.Expiry, error) {
	return describeExpiry(s.Cloud.DeleteBackup(ctx, in.ID))
}

func (s *Service) setBackupSchedule(_ context.Context, in *struct{ Body api.BackupSchedule }) (api.BackupSchedule, error) {
	err := s.Cloud.SetSchedule(tiering.BackupSpec(in.Body.BackupSpec), time.Duration(in.Body.EverySeconds)*time.Second, in.Body.Keep)
	return describeBackupSchedule(s.Cloud.Status().Schedule), err
}
