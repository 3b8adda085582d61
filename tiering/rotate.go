package tiering

import (
	"cmp"
	"context"
	"fmt"

	"github.com/slabd/slabd/tiering/internal/keys"
)

// RotateKey puts every account under the master key in a file, which is
// created if it is missing. It uploads only the wrapped pool keys.
func (c *Cloud) RotateKey(ctx context.Context, keyFile string) (warnings []string, err error) {
	err = c.admin.Take(ctx, func() error {
		accounts, err := c.named("")
		if err = cmp.Or(err, checkKeyPath(keyFile)); err != nil {
			return err
		}
		master, isNew, err := masterAt(keyFile)
		if err != nil {
			return err
		}
		wrapped := map[uint32]keys.Wrapped{}
		for _, a := range accounts {
			if err := a.check(ctx); err != nil {
				return fmt.Errorf("the key is unchanged: %w", about(a.name, err))
			}
			wrapped[a.number] = master.Wrap(c.id, *a.key.Load())
		}
		if isNew {
			if warnings, err = saveMaster(master, keyFile); err != nil {
				return err
			}
		}
		// This is the switch. The buckets follow now, or after a crash in the background.
		err = c.update(func(n *note) error {
			for _, r := range n.Accounts {
				r.KeyFile, r.Key, r.KeyUnsent = keyFile, wrapped[r.Number], true
			}
			return nil
		})
		if err != nil {
			return err
		}
		for _, a := range accounts {
			err = cmp.Or(err, about(a.name, a.checkKey(ctx)))
		}
		if err != nil {
			return fmt.Errorf("%w: the server goes on trying, so keep both keys until `slabd status` has no warning", err)
		}
		return nil
	})
	return warnings, err
}
