package api

import (
	"context"
	"fmt"
	"net/http"
)

// Terms are the part of a rule that is no secret. A client must meet every
// condition that is set, and meets a list by matching one of its entries.
type Terms struct {
	From       []string `json:"from,omitempty" doc:"Addresses, or networks in CIDR form."`
	Initiators []string `json:"initiators,omitempty" doc:"iSCSI names."`
	TLSNames   []string `json:"tls_names,omitempty" doc:"Names in a verified client certificate."`
	CHAPUser   string   `json:"chap_user,omitempty"`
	TargetUser string   `json:"target_chap_user,omitempty" doc:"Whom the target answers as, in mutual CHAP."`
	ReadOnly   bool     `json:"read_only" required:"false"`
}

// Rule lets clients attach a volume and its snapshots.
type Rule struct {
	Number int `json:"number" doc:"Never changed, and never used again."`
	Terms
}

// RuleSpec asks for a rule. No reply has its secrets.
type RuleSpec struct {
	Terms
	CHAPSecret   string `json:"chap_secret,omitempty" writeOnly:"true"`
	TargetSecret string `json:"target_chap_secret,omitempty" writeOnly:"true"`
}

// RuleChange is a rule that was added or revoked.
type RuleChange struct {
	Rule
	RuleCount int `json:"rule_count" doc:"How many rules the volume has now."`
	Ended     int `json:"ended" doc:"Connections that lost their access by it."`
}

// Allow adds a rule to a volume, unless it has the same one.
func (c *Client) Allow(ctx context.Context, volume string, spec RuleSpec) (RuleChange, error) {
	return call[RuleChange](ctx, c, http.MethodPost, volumePath(volume)+"/rules", &spec)
}

// Revoke removes a rule, and ends the connections that relied on it.
func (c *Client) Revoke(ctx context.Context, volume string, number int) (RuleChange, error) {
	return call[RuleChange](ctx, c, http.MethodDelete, fmt.Sprintf("%s/rules/%d", volumePath(volume), number), none)
}
