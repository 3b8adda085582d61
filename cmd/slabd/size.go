package main

import (
	"strconv"

	"github.com/slabd/slabd/internal/units"
)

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

// Exact does not round, as String does.
func (s *sizeFlag) Exact() string { return strconv.FormatInt(int64(*s), 10) }

func (*sizeFlag) Type() string { return "SIZE" }
