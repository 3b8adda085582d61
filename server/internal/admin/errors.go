package admin

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"syscall"

	"github.com/danielgtaylor/huma/v2"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/raid"
	"github.com/slabd/slabd/server/internal/access"
	"github.com/slabd/slabd/server/internal/devices"
	"github.com/slabd/slabd/server/internal/jobs"
)

// reword has a refusal of huma's say in its detail what is wrong. It keeps
// the request itself, which may hold a secret, out of the answer.
func reword(_ huma.Context, _ string, body any) (any, error) {
	model, ok := body.(*huma.ErrorModel)
	if !ok {
		return body, nil
	}
	for _, e := range model.Errors {
		e.Value = nil
	}
	if model.Status == http.StatusRequestEntityTooLarge {
		model.Detail = fmt.Sprintf("the request is over %d KiB: ask for less at a time", maxBodyBytes>>10)
	} else if len(model.Errors) > 0 {
		first := model.Errors[0]
		model.Detail = fmt.Sprintf("the request is invalid: %s: %s", strings.TrimPrefix(first.Location, "body."), first.Message)
	}
	return body, nil
}

// refusal is a message for users that matches one of layout's kinds of error.
type refusal struct {
	error
	kind error
}

func (r refusal) Unwrap() error { return r.kind }

func refuse(kind error, format string, args ...any) error {
	return refusal{fmt.Errorf(format, args...), kind}
}

func statusCode(err error) int {
	switch {
	case errors.Is(err, layout.ErrNotFound), errors.Is(err, errNoJob), errors.Is(err, access.ErrNoRule), errors.Is(err, raid.ErrStranger):
		return http.StatusNotFound
	case errors.Is(err, layout.ErrExists), errors.Is(err, layout.ErrAttached), errors.Is(err, layout.ErrHasSnapshots),
		errors.Is(err, syscall.EBUSY), errors.Is(err, raid.ErrRefused):
		return http.StatusConflict
	case errors.Is(err, layout.ErrInvalid), errors.Is(err, access.ErrBadRule), errors.Is(err, errRelative), errors.As(err, new(devices.UnfitError)):
		return http.StatusUnprocessableEntity
	case errors.Is(err, syscall.ENOSPC):
		return http.StatusInsufficientStorage
	case errors.Is(err, jobs.ErrBusy):
		return http.StatusTooManyRequests
	case errors.Is(err, jobs.ErrStopped):
		return http.StatusServiceUnavailable
	}
	return http.StatusInternalServerError
}
