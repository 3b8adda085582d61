package admin

import (
	"context"
	"net/http"
	"strings"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/slabd/slabd/server/api"
)

const (
	maxBodyBytes = 64 << 10
	tokenScheme  = "token"
)

// Handler serves the API under /v1.
func (s *Service) Handler(live func() api.Live) http.Handler {
	mux := http.NewServeMux()
	config := huma.DefaultConfig("slabd", s.Version.Version)
	config.OpenAPIPath = "/v1/openapi"
	config.DocsPath, config.SchemasPath, config.CreateHooks = "", "", nil // no outside assets, no $schema fields
	config.Transformers = append(config.Transformers, reword)
	config.Components.SecuritySchemes = map[string]*huma.SecurityScheme{tokenScheme: {
		Type: "http", Scheme: "bearer", Description: "Needed over TCP: for changes, and on an address other than loopback for reading too.",
	}}
	v1 := humago.New(mux, config)

	route(v1, http.MethodGet, "/version", "get-version", s.version)
	route(v1, http.MethodGet, "/status", "get-status", s.status)
	route(v1, http.MethodGet, "/devices", "list-devices", s.devices)
	route(v1, http.MethodPost, "/devices", "add-devices", s.addDevices)
	route(v1, http.MethodPost, "/devices/remove", "remove-device", s.removeDevice)
	route(v1, http.MethodPost, "/devices/replace", "replace-device", s.replaceDevice)
	route(v1, http.MethodPost, "/devices/fail", "fail-device", s.failDevice)
	route(v1, http.MethodPost, "/reshape", "reshape", s.reshape)
	route(v1, http.MethodGet, "/rebuild-rate", "get-rebuild-rate", s.rebuildRate)
	route(v1, http.MethodPost, "/rebuild-rate", "set-rebuild-rate", s.setRebuildRate)
	route(v1, http.MethodGet, "/volumes", "list-volumes", s.volumes)
	route(v1, http.MethodPost, "/volumes", "create-volume", s.createVolume)
	route(v1, http.MethodGet, "/volumes/{name}", "get-volume", s.volume)
	route(v1, http.MethodDelete, "/volumes/{name}", "delete-volume", s.deleteVolume)
	route(v1, http.MethodPost, "/volumes/{name}/resize", "resize-volume", s.resizeVolume)
	route(v1, http.MethodPost, "/volumes/{name}/rename", "rename-volume", s.renameVolume)
	route(v1, http.MethodPost, "/volumes/{name}/objectives", "set-objectives", s.setObjectives)
	route(v1, http.MethodPost, "/volumes/{name}/schedule", "set-schedule", s.setSchedule)
	route(v1, http.MethodPost, "/volumes/{name}/tier", "move-volume", s.moveVolume)
	route(v1, http.MethodPost, "/volumes/{name}/rules", "allow", s.allow)
	route(v1, http.MethodDelete, "/volumes/{name}/rules/{number}", "revoke", s.revoke)
	route(v1, http.MethodGet, "/snapshots", "list-snapshots", s.snapshots)
	route(v1, http.MethodPost, "/snapshots", "create-snapshots", s.createSnapshots)
	route(v1, http.MethodGet, "/snapshots/{name}", "get-snapshot", s.snapshot)
	route(v1, http.MethodDelete, "/snapshots/{name}", "delete-snapshot", s.deleteSnapshot)
	route(v1, http.MethodPost, "/snapshots/{name}/rollback", "roll-back", s.rollBack)
	route(v1, http.MethodPost, "/snapshots/{name}/clone", "clone", s.clone)
	route(v1, http.MethodGet, "/snapshots/{name}/diff", "diff", s.diff)
	route(v1, http.MethodGet, "/accounts", "list-accounts", s.accounts)
	route(v1, http.MethodPost, "/accounts", "add-account", s.addAccount)
	route(v1, http.MethodDelete, "/accounts/{name}", "remove-account", s.removeAccount)
	route(v1, http.MethodPost, "/accounts/{name}/settings", "set-account", s.setAccount)
	route(v1, http.MethodPost, "/accounts/{name}/claim", "claim-account", s.claimAccount)
	route(v1, http.MethodGet, "/accounts/{name}/pools", "list-pools", s.bucketPools)
	route(v1, http.MethodPost, "/accounts/{name}/clear", "clear-pool", s.clearPool)
	route(v1, http.MethodPost, "/rotate-key", "rotate-key", s.rotateKey)
	route(v1, http.MethodGet, "/backups", "list-backups", s.backups)
	route(v1, http.MethodPost, "/backups", "create-backup", s.createBackup)
	route(v1, http.MethodPost, "/backups/verify", "verify-backup", s.verifyBackup)
	route(v1, http.MethodPost, "/backups/restore", "restore-backup", s.restoreBackup)
	route(v1, http.MethodPost, "/backups/schedule", "set-backup-schedule", s.setBackupSchedule)
	route(v1, http.MethodDelete, "/backups/{id}", "delete-backup", s.deleteBackup)
	route(v1, http.MethodGet, "/sources", "list-sources", s.sources)
	route(v1, http.MethodPost, "/sources", "import-source", s.importSource)
	route(v1, http.MethodPost, "/sources/{name}/destage", "destage", s.destage)
	route(v1, http.MethodPost, "/sources/{name}/migration", "migrate", s.migrate)
	route(v1, http.MethodDelete, "/sources/{name}/migration", "stop-migration", s.stopMigration)
	route(v1, http.MethodPost, "/sources/{name}/release", "release", s.release)
	route(v1, http.MethodPost, "/sources/{name}/accept", "accept-source", s.acceptSource)
	route(v1, http.MethodGet, "/jobs", "list-jobs", s.jobs)
	route(v1, http.MethodPost, "/jobs", "start-job", s.startJob)
	route(v1, http.MethodGet, "/jobs/{id}", "get-job", s.job)
	route(v1, http.MethodGet, "/live", "get-live", func(context.Context, *struct{}) (api.Live, error) { return live(), nil })
	return mux
}

func route[In, Out any](v1 huma.API, method, path, id string, handle func(context.Context, *In) (Out, error)) {
	type reply struct{ Body Out }
	operation := huma.Operation{OperationID: id, Method: method, Path: "/v1" + path, MaxBodyBytes: maxBodyBytes}
	operation.Summary = strings.ToUpper(id[:1]) + strings.ReplaceAll(id[1:], "-", " ")
	operation.Security = []map[string][]string{{tokenScheme: {}}}
	if method == http.MethodGet {
		operation.Security = append(operation.Security, map[string][]string{}) // or none
	}
	huma.Register(v1, operation, func(ctx context.Context, in *In) (*reply, error) {
		out, err := handle(ctx, in)
		if err != nil {
			return nil, huma.NewError(statusCode(err), err.Error())
		}
		return &reply{out}, nil
	})
}
