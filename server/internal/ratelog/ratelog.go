// Package ratelog logs what clients can cause at will, without letting them
// flood the log.
package ratelog

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

// Log prints a burst of lines, and then one a second, with a count of
// those that it left out.
type Log struct {
	log     *slog.Logger
	level   slog.Level
	limiter *rate.Limiter
	omitted atomic.Int64
}

const burst = 10

func New(log *slog.Logger, level slog.Level) *Log {
	return &Log{log: log, level: level, limiter: rate.NewLimiter(rate.Every(time.Second), burst)}
}

// Print reports whether the line was let through.
func (l *Log) Print(message string, attrs ...slog.Attr) bool {
	if !l.limiter.Allow() {
		l.omitted.Add(1)
		return false
	}
	if n := l.omitted.Swap(0); n > 0 {
		attrs = append(attrs, slog.Int64("omitted", n))
	}
	l.log.LogAttrs(context.Background(), l.level, message, attrs...)
	return true
}
