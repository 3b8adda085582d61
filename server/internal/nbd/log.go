package nbd

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

// limitedLog prints a burst of lines, and then one a second, with a count of
// those that it left out.
type limitedLog struct {
	log     *slog.Logger
	level   slog.Level
	limiter *rate.Limiter
	omitted atomic.Int64
}

const logBurst = 10

func newLimitedLog(log *slog.Logger, level slog.Level) *limitedLog {
	return &limitedLog{log: log, level: level, limiter: rate.NewLimiter(rate.Every(time.Second), logBurst)}
}

func (l *limitedLog) print(message string, attrs ...slog.Attr) {
	if !l.limiter.Allow() {
		l.omitted.Add(1)
		return
	}
	if n := l.omitted.Swap(0); n > 0 {
		attrs = append(attrs, slog.Int64("omitted", n))
	}
	l.log.LogAttrs(context.Background(), l.level, message, attrs...)
}
