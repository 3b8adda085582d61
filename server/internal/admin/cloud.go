package admin

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/server/api"
	"github.com/slabd/slabd/server/internal/jobs"
	"github.com/slabd/slabd/tiering"
)

type removeAccountRequest struct {
	Name    string `path:"name"`
	Abandon bool   `query:"abandon" doc:"Leave its store as it is."`
}

func describeAccounts(all []tiering.AccountStatus) []api.Account {
	accounts := make([]api.Account, len(all))
	for i, a := range all {
		accounts[i] = api.Account{
			Name: a.Name, State: string(a.State), Problem: a.Problem,
			URL: a.URL, Endpoint: a.Endpoint, Region: a.Region, Profile: a.Profile, KeyFile: a.KeyFile,
			CapacityBytes: a.CapacityBytes, UploadBytesPerSecond: a.UploadBytesPerSecond, Priority: a.Priority,
			RetentionSeconds: int64(a.Retention / time.Second), RepackBelow: a.RepackBelow, ReadBack: a.ReadBack,
			UsedBytes: a.StoredBytes, GarbageBytes: a.GarbageBytes, Objects: a.Objects, Backups: a.Backups, Pins: a.Pins,
			Requests: api.Requests(a.Requests),
		}
	}
	return accounts
}

func accountChanges(c api.AccountChanges) tiering.Changes {
	return tiering.Changes{
		URL: c.URL, Endpoint: c.Endpoint, Region: c.Region, Profile: c.Profile, KeyFile: c.KeyFile,
		CapacityBytes: c.CapacityBytes, UploadBytesPerSecond: c.UploadBytesPerSecond, Priority: c.Priority,
		Retention: duration(c.RetentionSeconds), RepackBelow: c.RepackBelow, ReadBack: c.ReadBack,
	}
}

func duration(seconds *int64) *time.Duration {
	if seconds == nil {
		return nil
	}
	return new(time.Duration(*seconds) * time.Second)
}

func describeExpiry(d tiering.Deletion, err error) (api.Expiry, error) {
	return api.Expiry{Done: d.Done, After: d.After.UTC(), PinnedBy: list(d.PinnedBy)}, err
}

// withWarnings keeps what the user must hear even of a failure, such as that a key has been made.
func withWarnings(err error, warnings []string) error {
	if err == nil || len(warnings) == 0 {
		return err
	}
	return fmt.Errorf("%w (%s)", err, strings.Join(warnings, "; "))
}

func (s *Service) accounts(context.Context, *struct{}) ([]api.Account, error) {
	return describeAccounts(s.Cloud.Status().Accounts), nil
}

// account describes an account after a change, unless that failed.
func (s *Service) account(name string, err error) (api.Account, error) {
	if err != nil {
		return api.Account{}, err
	}
	for _, a := range describeAccounts(s.Cloud.Status().Accounts) {
		if a.Name == name {
			return a, nil
		}
	}
	return api.Account{}, refuse(layout.ErrNotFound, "there is no account %.70q: `slabd cloud list` shows them", name)
}

func (s *Service) addAccount(ctx context.Context, in *struct{ Body api.AccountSpec }) (api.NewAccount, error) {
	spec := tiering.AccountSpec{Name: in.Body.Name, Changes: accountChanges(in.Body.AccountChanges), Beside: in.Body.Beside}
	warnings, err := s.Cloud.AddAccount(ctx, spec)
	a, err := s.account(spec.Name, withWarnings(err, warnings))
	return api.NewAccount{Account: a, Warnings: list(warnings)}, err
}

func (s *Service) setAccount(ctx context.Context, in *namedWith[api.AccountChanges]) (api.Account, error) {
	return s.account(in.Name, s.Cloud.SetAccount(ctx, in.Name, accountChanges(in.Body)))
}

func (s *Service) claimAccount(ctx context.Context, in *named) (api.Account, error) {
	return s.account(in.Name, s.Cloud.Claim(ctx, in.Name))
}

func (s *Service) removeAccount(_ context.Context, in *removeAccountRequest) (api.Job, error) {
	if _, err := s.account(in.Name, nil); err != nil {
		return api.Job{}, err
	}
	var warnings []string
	return s.Jobs.Start(jobs.Spec{
		Kind: api.JobRemoveAccount, Subject: in.Name,
		Work: func(ctx context.Context, progress func(doneBytes, totalBytes int64)) (err error) {
			warnings, err = s.Cloud.RemoveAccount(ctx, in.Name, in.Abandon, progress)
			return withWarnings(err, warnings)
		},
		Finish: func(j *api.Job) { j.Warnings = warnings },
	})
}

func (s *Service) bucketPools(ctx context.Context, in *named) ([]api.BucketPool, error) {
	infos, err := s.Cloud.Pools(ctx, in.Name)
	pools := make([]api.BucketPool, len(infos))
	for i, p := range infos {
		pools[i] = api.BucketPool{ID: p.ID, Own: p.Own, Clearing: p.Clearing, Backups: p.Backups, LastActive: p.LastActive.UTC()}
	}
	return pools, err
}

func (s *Service) clearPool(ctx context.Context, in *namedWith[api.Clearing]) (api.Expiry, error) {
	return describeExpiry(s.Cloud.ClearPool(ctx, in.Name, in.Body.Pool, in.Body.KeyFile))
}

func (s *Service) rotateKey(ctx context.Context, in *struct{ Body api.Key }) (api.Rotation, error) {
	warnings, err := s.Cloud.RotateKey(ctx, in.Body.KeyFile)
	return api.Rotation{Key: in.Body, Warnings: list(warnings)}, withWarnings(err, warnings)
}

func (s *Service) moveVolume(_ context.Context, in *namedWith[api.Move]) (api.Job, error) {
	v, err := s.Pool.Volume(in.Name)
	if err != nil {
		return api.Job{}, err
	}
	return s.Jobs.Start(jobs.Spec{
		Kind: api.JobTier, Subject: in.Name,
		Work: func(ctx context.Context, progress func(doneBytes, totalBytes int64)) error {
			return s.Pool.MoveVolume(ctx, in.Name, layout.Tier(in.Body.Tier), progress)
		},
		Finish: func(j *api.Job) {
			if v.Source != 0 {
				j.Warnings = []string{"what the volume has on its foreign source stays there: `slabd foreign migrate` brings that into the pool"}
			}
		},
	})
}
