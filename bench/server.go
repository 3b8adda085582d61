package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"
)

// patience bounds a server's start, and its end.
const patience = time.Minute

// server is a running peer.
type server struct {
	peer
	dir, uri string
	cmd      *exec.Cmd
	output   bytes.Buffer
	exited   chan struct{}
	exitErr  error
}

func start(ctx context.Context, c config, p peer, parent string) (*server, error) {
	s := &server{peer: p, dir: filepath.Join(parent, p.name), exited: make(chan struct{})}
	if err := os.MkdirAll(s.dir, 0o700); err != nil {
		return nil, err
	}
	port, err := freePort()
	if err != nil {
		return nil, err
	}
	s.uri = fmt.Sprintf("nbd://127.0.0.1:%d/%s", port, exportName)
	args, err := p.command(c, s.dir, port)
	if err != nil {
		return nil, err
	}
	s.cmd = exec.Command(args[0], args[1:]...)
	s.cmd.Stdout, s.cmd.Stderr = &s.output, &s.output
	s.cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := s.cmd.Start(); err != nil {
		return nil, err
	}
	go func() {
		s.exitErr = s.cmd.Wait()
		close(s.exited)
	}()

	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for {
		_, err := output(ctx, "nbdinfo", "--size", s.uri)
		if err == nil {
			return s, nil
		} else if errors.Is(err, exec.ErrNotFound) || ctx.Err() != nil {
			return nil, errors.Join(err, s.stop())
		}
		select {
		case <-s.exited:
			return nil, fmt.Errorf("%s:\n%s", s.cmd.ProcessState, &s.output)
		case <-time.After(10 * time.Millisecond):
		}
	}
}

// withServers runs use while some peers are up.
func withServers(ctx context.Context, c config, peers []peer, use func([]*server) error) (err error) {
	var servers []*server
	for _, p := range peers {
		s, startErr := start(ctx, c, p, c.dir)
		if startErr != nil {
			return fmt.Errorf("start %s: %w", p.name, startErr)
		}
		defer func() { err = errors.Join(err, s.stop()) }()
		servers = append(servers, s)
	}
	return use(servers)
}

// admin runs a command of slabd's on the server.
func (s *server) admin(ctx context.Context, c config, args ...string) error {
	_, err := output(ctx, append([]string{c.slabd, "--dir", s.dir}, args...)...)
	return err
}

func freePort() (int, error) {
	l, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return 0, err
	}
	addr, err := net.ResolveTCPAddr("tcp", l.Addr().String())
	if err = errors.Join(err, l.Close()); err != nil {
		return 0, err
	}
	return addr.Port, nil
}

// rest waits until the server has done what a turn left it to do, and the
// kernel has written it out, so that the next turn does not pay for it.
func (s *server) rest(ctx context.Context, c config) error {
	if s.settle != nil {
		if _, err := output(ctx, s.settle(c, s.dir)...); err != nil {
			return err
		}
	}
	_, err := output(ctx, "sync", "--file-system", s.dir)
	return err
}

func (s *server) stop() error {
	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL} {
		if err := s.cmd.Process.Signal(signal); err != nil && !errors.Is(err, os.ErrProcessDone) {
			return err
		}
		select {
		case <-s.exited:
			if s.exitErr != nil {
				return fmt.Errorf("%s: %w:\n%s", s.name, s.exitErr, &s.output)
			}
			return nil
		case <-time.After(patience):
		}
	}
	return fmt.Errorf("%s does not end", s.name)
}

func output(ctx context.Context, args ...string) ([]byte, error) {
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w\n%s", cmd, err, &stderr)
	}
	return stdout, nil
}
