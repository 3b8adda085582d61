package access

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/slabd/slabd/server/api"
	"github.com/slabd/slabd/server/internal/disk"
)

const (
	noteKey     = "access"
	noteVersion = 1
)

// ErrNoRule is the kind of error for a number that none of a volume's rules has.
var ErrNoRule = errors.New("no such rule")

// policy is the note of a volume, in JSON. It outlives its last rule, so that
// no number is given twice.
type policy struct {
	Version    int    `json:"version"`
	LastNumber int    `json:"last_number"`
	Rules      []rule `json:"rules"`
}

func (g *Gate) load(volume string) (policy, error) {
	note, err := g.pool.Note(volume, noteKey)
	if err != nil || note == nil {
		return policy{Version: noteVersion}, err
	}
	var p policy
	// The decoder's message is left out, since it may quote a secret.
	if json.Unmarshal(note, &p) != nil || p.Version != noteVersion {
		return policy{}, fmt.Errorf("the rules of volume %q are in a format that this slabd does not know: run the version that wrote them", volume)
	}
	return p, nil
}

// Rules lists a volume's rules, without their secrets.
func (g *Gate) Rules(volume string) ([]api.Rule, error) {
	p, err := g.load(volume)
	rules := make([]api.Rule, len(p.Rules))
	for i, r := range p.Rules {
		rules[i] = r.describe()
	}
	return rules, err
}

// Allow adds a rule, unless the volume has the same one.
func (g *Gate) Allow(volume string, spec api.RuleSpec) (api.RuleChange, error) {
	added, err := parseRule(spec)
	if err != nil {
		return api.RuleChange{}, err
	}
	return g.edit(volume, func(p *policy) (rule, error) {
		for _, r := range p.Rules {
			if added.Number = r.Number; reflect.DeepEqual(added, r) {
				return r, nil
			}
			if added.reflects(r) || r.reflects(added) {
				return r, badRule("rule %d has one of these secrets for the other direction: choose another", r.Number)
			}
		}
		p.LastNumber++
		added.Number = p.LastNumber
		p.Rules = append(p.Rules, added)
		return added, nil
	})
}

// Revoke removes a rule.
func (g *Gate) Revoke(volume string, number int) (api.RuleChange, error) {
	return g.edit(volume, func(p *policy) (rule, error) {
		i := slices.IndexFunc(p.Rules, func(r rule) bool { return r.Number == number })
		if i < 0 {
			return rule{}, fmt.Errorf("volume %q, rule %d: %w: `slabd volume show %s` numbers them", volume, number, ErrNoRule, volume)
		}
		revoked := p.Rules[i]
		p.Rules = slices.Delete(p.Rules, i, i+1)
		return revoked, nil
	})
}

// edit changes a volume's rules, and ends the attachments that they no longer allow.
func (g *Gate) edit(volume string, change func(*policy) (rule, error)) (api.RuleChange, error) {
	var ended []*attachment
	// One that is slow to close can begin no more requests, so that is no failure.
	defer func() { g.await(ended) }()
	defer g.hold(changing, volume)()
	v, err := g.pool.Volume(volume)
	if err != nil {
		return api.RuleChange{}, err
	}
	p, err := g.load(volume)
	if err != nil {
		return api.RuleChange{}, err
	}
	subject, err := change(&p)
	if err != nil {
		return api.RuleChange{}, err
	}
	note, err := json.Marshal(p)
	if err != nil {
		return api.RuleChange{}, err
	}
	// A note that could not be made durable may be in force all the same.
	err = g.pool.SetNote(volume, noteKey, note)
	for _, a := range g.attachments(v) {
		if now := g.judge(a.client, volume); (!now.admitted || now.readOnly && !a.readOnly) && !a.revoked.Swap(true) {
			a.notify(disk.Revoked)
			ended = append(ended, a)
		}
	}
	return api.RuleChange{Rule: subject.describe(), RuleCount: len(p.Rules), Ended: len(ended)}, err
}
