package main

import "github.com/slabd/slabd/internal/units"

// sizeFlag is a flag in bytes that is written like 10G. A negative one is unset.
type sizeFlag int64

func (s *sizeFlag) Set(text string) error {
	bytes, err := units.ParseSize(text)
	*s = sizeFlag(bytes)
	return err
}

func (s *sizeFlag) String() string {
	if *s < 0 {
		return ""
	}
	return units.FormatSize(int64(*s))
}

func (*sizeFlag) Type() string { return "SIZE" }
