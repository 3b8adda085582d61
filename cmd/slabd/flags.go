package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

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

// durationFlag is a flag that is written like 30s or 2w.
type durationFlag time.Duration

func (d *durationFlag) Set(text string) error {
	value, err := units.ParseDuration(text)
	*d = durationFlag(value)
	return err
}

func (d *durationFlag) String() string { return units.FormatDuration(time.Duration(*d)) }

func (*durationFlag) Type() string { return "DURATION" }

// into is a flag that leaves its target nil unless it is given.
func into[T any](target **T, parse func(string) (T, error)) func(string) error {
	return func(text string) error {
		value, err := parse(text)
		*target = &value
		return err
	}
}

func limit(parse func(string) (int64, error)) func(string) (int64, error) {
	return func(text string) (int64, error) {
		if strings.EqualFold(text, "off") {
			return 0, nil
		}
		return parse(text)
	}
}

func verbatim(text string) (string, error) { return text, nil }

func parseRate(text string) (int64, error) { return units.ParseSize(strings.TrimSuffix(text, "/s")) }

func parseSeconds(text string) (int64, error) {
	d, err := units.ParseDuration(text)
	return int64(d / time.Second), err
}

func whole(least, most int) func(string) (int, error) {
	return func(text string) (int, error) {
		n, err := strconv.Atoi(text)
		if err != nil || n < least || n > most {
			return 0, fmt.Errorf("write a whole number from %d to %d", least, most)
		}
		return n, nil
	}
}

func parseSwitch(text string) (bool, error) {
	if on := strings.EqualFold(text, "on"); on || strings.EqualFold(text, "off") {
		return on, nil
	}
	return false, errors.New("write on or off")
}

func parseWhole(text string) (int, error) {
	n, err := strconv.Atoi(text)
	if err != nil {
		return 0, errors.New("write a whole number")
	}
	return n, nil
}

func parsePercent(text string) (int, error) { return whole(0, 100)(strings.TrimSuffix(text, "%")) }
