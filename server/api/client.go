package api

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"path/filepath"
	"syscall"

	"github.com/slabd/slabd/server/internal/socket"
)

// SocketName is the name of the admin socket in a state directory.
const SocketName = "admin.sock"

const maxReplyBytes = 64 << 20

// Error is a server's refusal, worded for users.
type Error struct {
	Status int    `json:"status"` // an HTTP status code
	Detail string `json:"detail"`
}

func (e *Error) Error() string { return e.Detail }

// Client calls the server of one state directory.
type Client struct {
	dir  string
	http http.Client
}

// NewClient returns a client for the server in dir. It connects for each call.
func NewClient(dir string) *Client {
	return &Client{dir: dir, http: http.Client{Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return socket.Dial(ctx, filepath.Join(dir, SocketName))
		},
	}}}
}

// none is the body of a request that has none.
var none *struct{}

func call[Reply, Body any](ctx context.Context, c *Client, method, path string, body *Body) (reply Reply, err error) {
	var encoded []byte
	if body != nil {
		if encoded, err = json.Marshal(body); err != nil {
			return reply, err
		}
	}
	answer, err := c.exchange(ctx, method, path, encoded)
	if err != nil {
		return reply, err
	}
	if err := json.Unmarshal(answer, &reply); err != nil {
		return reply, fmt.Errorf("cannot read the answer of the server in %s: %w", c.dir, err)
	}
	return reply, nil
}

func (c *Client) exchange(ctx context.Context, method, path string, body []byte) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, method, "http://slabd/v1"+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := c.http.Do(request)
	if err != nil {
		return nil, c.unreachable(errors.Unwrap(err)) // the URL would only mislead
	}
	answer, err := io.ReadAll(io.LimitReader(response.Body, maxReplyBytes))
	if err = errors.Join(err, response.Body.Close()); err != nil {
		return nil, c.unreachable(err)
	}
	if response.StatusCode >= http.StatusMultipleChoices {
		refusal := &Error{Status: response.StatusCode}
		if json.Unmarshal(answer, refusal) != nil || refusal.Detail == "" {
			refusal.Detail = fmt.Sprintf("the server in %s answered %q: it may be another version of slabd", c.dir, response.Status)
		}
		return nil, refusal
	}
	return answer, nil
}

func (c *Client) unreachable(err error) error {
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED):
		return fmt.Errorf("no server is running in %s, or it is still starting: start one with `slabd serve`, or name its directory with --dir", c.dir)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("cannot reach the server in %s: %w: run this as the user who runs the server", c.dir, fs.ErrPermission)
	}
	return fmt.Errorf("no answer from the server in %s: %w", c.dir, err)
}
