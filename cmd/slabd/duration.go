package main

import (
	"time"

	"github.com/slabd/slabd/internal/units"
)

// durationFlag is a flag that is written like 30s or 2w.
type durationFlag time.Duration

func (d *durationFlag) Set(text string) error {
	value, err := units.ParseDuration(text)
	*d = durationFlag(value)
	return err
}

func (d *durationFlag) String() string { return units.FormatDuration(time.Duration(*d)) }

func (*durationFlag) Type() string { return "DURATION" }
