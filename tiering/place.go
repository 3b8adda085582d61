package tiering

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/slabd/slabd/layout"
)

// place is the Cloud as the pool sees it.
type place struct{ cloud *Cloud }

func (p place) account(number uint32) (*account, error) {
	if r := p.cloud.note.Load().account(number); r != nil {
		return r.live, nil
	}
	return nil, fmt.Errorf("the pool has no account number %d", number)
}

func (p place) Configured() bool { return len(p.cloud.note.Load().Accounts) > 0 }

func (p place) Accepting() error {
	_, err := p.cloud.best()
	return err
}

// best is the first account that takes objects, or what is wrong with the first of all.
func (c *Cloud) best() (*account, error) {
	var first error
	for _, r := range c.note.Load().Accounts {
		err := r.live.take(0)
		if err == nil {
			return r.live, nil
		}
		first = cmp.Or(first, err)
	}
	return nil, cmp.Or(first, errNoAccount)
}

func (p place) Terms(o layout.Object) layout.Terms {
	r := p.cloud.note.Load().account(o.Account)
	if l, err := locatorOf(o); r == nil || err != nil || l.loan != 0 {
		return layout.Terms{}
	}
	return layout.Terms{Retention: r.Retention, RepackBelow: r.RepackBelow}
}

func (p place) Keeps(account, first, last uint32) bool {
	r := p.cloud.note.Load().account(account)
	return r != nil && slices.ContainsFunc(r.Backups, func(b backupRecord) bool { return b.Number != 0 && first <= b.Number && b.Number <= last })
}
