package tiering

import (
	"cmp"
	"context"

	"github.com/slabd/slabd/layout"
	"github.com/slabd/slabd/tiering/internal/object"
)

func (p place) Pack(id uint64, number uint32, chunks []layout.ObjectChunk) (layout.Object, func(context.Context) error, error) {
	accounts := p.cloud.accounts()
	if number != 0 {
		a, err := p.account(number)
		if err != nil {
			return layout.Object{}, nil, err
		}
		accounts = []*account{a}
	}
	var first error
	for _, a := range accounts {
		o, send, err := a.pack(id, chunks)
		if err == nil {
			return o, send, nil
		}
		first = cmp.Or(first, err)
	}
	return layout.Object{}, nil, cmp.Or(first, errNoAccount)
}

func (a *account) pack(id uint64, chunks []layout.ObjectChunk) (o layout.Object, send func(context.Context) error, err error) {
	if err := a.take(0); err != nil {
		return o, nil, err
	}
	name := object.NewName()
	encoded, err := object.NewCodec(*a.key.Load(), name).Encode(chunks)
	if err == nil {
		err = a.take(int64(len(encoded)))
	}
	if err != nil {
		return o, nil, err
	}
	o = layout.Object{ID: id, Account: a.number, SizeBytes: int64(len(encoded)), Locator: locator{name: name}.encode()}
	return o, func(ctx context.Context) error { return about(a.name, a.send(ctx, name, encoded)) }, nil
}

// send ends with the Cloud too, as a host's write to a full pool waits for it with no context.
func (a *account) send(ctx context.Context, name object.Name, encoded []byte) (err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(a.cloud.life, cancel)()
	if err = a.cloud.life.Err(); err == nil && !a.claimed.Load() {
		err = a.claim(ctx)
	}
	if err == nil {
		defer a.uploaded.Store(true)
		err = a.home.Store.Put(ctx, a.home.ObjectKey(name), encoded)
	}
	if err != nil && a.cloud.life.Err() != nil {
		return errStopping
	}
	return err
}
