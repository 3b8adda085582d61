package raid

import (
	"errors"
	"fmt"
)

// ErrDataLoss is the kind of error for a pool that cannot be opened whole.
var ErrDataLoss = errors.New("data would be lost")

// ErrStranger is the kind of error for a device that is not one of the pool's.
var ErrStranger = errors.New("it is not a device of this pool")

// ErrRefused is the kind of error for a change of devices or shape that the pool will not make.
var ErrRefused = errors.New("refused")

type refusal string

func refusef(format string, args ...any) error { return refusal(fmt.Sprintf(format, args...)) }
func (r refusal) Error() string                { return string(r) }
func (r refusal) Unwrap() error                { return ErrRefused }
