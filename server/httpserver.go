package server

import (
	"context"
	"errors"
	"log"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/slabd/slabd/server/internal/ratelog"
)

const (
	// requestTimeout is how long a client may take to send a request.
	requestTimeout = 10 * time.Second
	// stopGrace is how long running requests may delay a stop.
	stopGrace = 5 * time.Second
)

func newHTTPServer(handler http.Handler, to *slog.Logger) *http.Server {
	return &http.Server{
		Handler: handler, ReadTimeout: requestTimeout, MaxHeaderBytes: 16 << 10,
		ErrorLog: log.New(httpLog{ratelog.New(to, slog.LevelWarn)}, "", 0),
	}
}

// httpLog takes the complaints of net/http, which any client can cause.
type httpLog struct{ log *ratelog.Log }

func (l httpLog) Write(line []byte) (int, error) {
	l.log.Print("an HTTP connection failed", slog.String("cause", strings.TrimSpace(string(line))))
	return len(line), nil
}

func stopHTTP(s *http.Server) error {
	ctx, cancel := context.WithTimeout(context.Background(), stopGrace)
	defer cancel()
	if err := s.Shutdown(ctx); !errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	return s.Close()
}
