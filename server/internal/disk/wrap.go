package disk

// Wrap returns a gate that admits whom g does, and passes each attached volume through wrap.
func Wrap(g Gate, wrap func(name string, v Volume) Volume) Gate { return wrapper{g, wrap} }

type wrapper struct {
	inner Gate
	wrap  func(name string, v Volume) Volume
}

func (w wrapper) Names(c Client) []string { return w.inner.Names(c) }

func (w wrapper) Accounts(c Client, name string) ([]Account, bool) { return w.inner.Accounts(c, name) }

func (w wrapper) Unproven(c Client, name string, wanted Account, reason string) bool {
	return w.inner.Unproven(c, name, wanted, reason)
}

func (w wrapper) Attach(c Client, name string, notify func(Event)) (Volume, error) {
	v, err := w.inner.Attach(c, name, notify)
	if err != nil {
		return nil, err
	}
	return w.wrap(name, v), nil
}
