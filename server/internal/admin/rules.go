package admin

import (
	"context"

	"github.com/slabd/slabd/server/api"
)

type ruleRequest struct {
	Name   string `path:"name"`
	Number int    `path:"number"`
}

func (s *Service) allow(_ context.Context, in *namedWith[api.RuleSpec]) (api.RuleChange, error) {
	return s.Gate.Allow(in.Name, in.Body)
}

func (s *Service) revoke(_ context.Context, in *ruleRequest) (api.RuleChange, error) {
	return s.Gate.Revoke(in.Name, in.Number)
}
