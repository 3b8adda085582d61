package server

import (
	"errors"
	"log/slog"
	"net"
	"net/http"
	"testing"
	"time"

	"github.com/slabd/slabd/server/internal/statedir"
)

func TestProbesTellStartingFromReady(t *testing.T) {
	front, err := HTTPConfig{Address: "127.0.0.1:0"}.load()
	if err == nil {
		err = withDir(t.TempDir(), func(dir *statedir.Dir) error {
			url, err := front.start(dir, slog.New(slog.DiscardHandler))
			if err != nil {
				return err
			}
			for _, routes := range []http.Handler{nil, http.NotFoundHandler(), nil} {
				front.offer(routes)
				want := map[string]int{"/healthz": 200, "/readyz": 200, "/v1/nothing": 404}
				if routes == nil {
					want["/readyz"], want["/v1/nothing"] = 503, 503
				}
				for path, status := range want {
					if got := statusOf(t, url+path); got != status {
						t.Errorf("%s, ready %t: got %d, want %d", path, routes != nil, got, status)
					}
				}
			}
			return nil
		})
	}
	if err := errors.Join(err, front.stop()); err != nil {
		t.Fatal(err)
	}
}

func statusOf(t *testing.T, url string) int {
	t.Helper()
	response, err := http.Get(url)
	if err == nil {
		err = response.Body.Close()
	}
	if err != nil {
		t.Fatal(err)
	}
	return response.StatusCode
}

func TestConnectionsAreBounded(t *testing.T) {
	var front httpFront
	isClosed := func() bool {
		conn, _ := net.Pipe()
		front.limitConnections(conn, http.StateNew)
		return conn.SetDeadline(time.Time{}) != nil
	}
	for range maxHTTPConnections {
		if isClosed() {
			t.Fatal("a connection within the limit was closed")
		}
	}
	if !isClosed() {
		t.Fatal("a connection over the limit stays open")
	}
	front.limitConnections(nil, http.StateClosed) // that one
	front.limitConnections(nil, http.StateClosed)
	if isClosed() {
		t.Error("a connection that has ended still counts")
	}
}
