package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/slabd/slabd/internal/s3test"
	"github.com/slabd/slabd/server/api"
)

const patience = time.Minute

// session is what a script's commands share.
type session struct {
	server *exec.Cmd
	ended  chan struct{}
	nbd    string // the server's address
	hosts  []host // that attach made
	tree   string
	store  *s3test.Server
	polled chan struct{}
}

type sessionKey struct{}

func sessionOf(ts *testscript.TestScript) *session {
	s, _ := ts.Value(sessionKey{}).(*session)
	return s
}

// start ARG... runs a server for $SLABD_DIR, on a free port unless told
// otherwise, until it answers. Its output goes to serve.out and serve.err.
func start(ts *testscript.TestScript, args []string) {
	cmd := exec.Command("slabd", append([]string{"serve", "--nbd", "127.0.0.1:0", "--iscsi", "off", "--http", "off"}, args...)...)
	cmd.Dir = ts.MkAbs(".")
	cmd.Env = append(os.Environ(), "SLABD_DIR="+ts.Getenv("SLABD_DIR"), "SLABD_CONFIG="+ts.Getenv("SLABD_CONFIG"), "GORACE="+ts.Getenv("GORACE"))
	for _, setting := range sessionOf(ts).store.Env() {
		name, _, _ := strings.Cut(setting, "=")
		cmd.Env = append(cmd.Env, name+"="+ts.Getenv(name))
	}
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	stdout, err := os.Create(ts.MkAbs("serve.out"))
	ts.Check(err)
	stderr, err := os.Create(ts.MkAbs("serve.err"))
	ts.Check(err)
	cmd.Stdout, cmd.Stderr = stdout, stderr
	ts.Check(errors.Join(cmd.Start(), stdout.Close(), stderr.Close()))

	s, ended := sessionOf(ts), make(chan struct{})
	s.server, s.ended = cmd, ended
	go func() {
		defer close(ended)
		_ = cmd.Wait() // stop looks at the status
	}()
	ts.Defer(func() {
		_ = cmd.Process.Kill() // it has usually ended
		<-ended
	})
	for deadline := time.After(patience); ; {
		if status, err := api.NewClient(ts.Getenv("SLABD_DIR")).Status(context.Background()); err == nil {
			s.nbd = status.NBD
			ts.Setenv("NBD", status.NBD)
			ts.Setenv("ISCSI", status.ISCSI)
			ts.Setenv("HTTP", status.HTTP)
			return
		}
		select {
		case <-ended:
			ts.Fatalf("the server ended: %s", ts.ReadFile("serve.err"))
		case <-deadline:
			ts.Fatalf("the server does not answer: %s", ts.ReadFile("serve.err"))
		case <-time.After(10 * time.Millisecond):
		}
	}
}

// signal TERM|INT|KILL stops the server, which must exit with 0 if it can.
// A command named stop would lose to the built-in one, which ends the script as passed.
func signalServer(ts *testscript.TestScript, args []string) {
	s := sessionOf(ts)
	signal := map[string]syscall.Signal{"TERM": syscall.SIGTERM, "INT": syscall.SIGINT, "KILL": syscall.SIGKILL}[args[0]]
	ts.Check(s.server.Process.Signal(signal))
	select {
	case <-s.ended:
	case <-time.After(patience):
		ts.Fatalf("the server does not stop")
	}
	if signal != syscall.SIGKILL && !s.server.ProcessState.Success() {
		ts.Fatalf("%v: %s", s.server.ProcessState, ts.ReadFile("serve.err"))
	}
}

// http STATUS METHOD PATH [BODY|@FILE] calls the API and prints the answer.
func request(ts *testscript.TestScript, args []string) {
	body := strings.Join(args[3:], "")
	if name, isFile := strings.CutPrefix(body, "@"); isFile {
		body = ts.ReadFile(name)
	}
	dir, err := os.Open(ts.Getenv("SLABD_DIR"))
	ts.Check(err)
	defer func() { ts.Check(dir.Close()) }()
	dial := func(context.Context, string, string) (net.Conn, error) { return net.Dial("unix", socketIn(dir)) }
	client := http.Client{Timeout: patience, Transport: &http.Transport{DisableKeepAlives: true, DialContext: dial}}
	req, err := http.NewRequest(args[1], "http://slabd"+args[2], strings.NewReader(body))
	ts.Check(err)
	printAnswer(ts, &client, req, args[0])
}

// web STATUS METHOD PATH [NAME:VALUE]... [BODY] does so over TCP, with headers.
func web(ts *testscript.TestScript, args []string) {
	var body string
	if last := args[len(args)-1]; strings.HasPrefix(last, "{") {
		body, args = last, args[:len(args)-1]
	}
	req, err := http.NewRequest(args[1], ts.Getenv("HTTP")+args[2], strings.NewReader(body))
	ts.Check(err)
	for _, header := range args[3:] {
		name, value, _ := strings.Cut(header, ":")
		req.Header.Set(name, value)
	}
	req.Host = req.Header.Get("Host")
	printAnswer(ts, &http.Client{Timeout: patience, Transport: &http.Transport{DisableKeepAlives: true}}, req, args[0])
}

func printAnswer(ts *testscript.TestScript, client *http.Client, req *http.Request, wantStatus string) {
	response, err := client.Do(req)
	ts.Check(err)
	_, err = io.Copy(ts.Stdout(), response.Body)
	ts.Check(errors.Join(err, response.Body.Close()))
	if !strings.HasPrefix(response.Status, wantStatus) {
		ts.Fatalf("the status is %s", response.Status)
	}
}

// socketIn is a short address for the admin socket, however deep the directory.
func socketIn(dir *os.File) string {
	return fmt.Sprintf("/proc/self/fd/%d/%s", dir.Fd(), api.SocketName)
}

// stall serves, in $SLABD_DIR, a job 7 that never ends. "stall polled" waits
// until a client follows it.
func stall(ts *testscript.TestScript, args []string) {
	s := sessionOf(ts)
	if len(args) > 0 {
		select {
		case <-s.polled:
		case <-time.After(patience):
			ts.Fatalf("nobody follows the job")
		}
		return
	}
	dir, err := os.Open(ts.Getenv("SLABD_DIR"))
	ts.Check(err)
	listener, err := net.Listen("unix", socketIn(dir))
	ts.Check(err)
	s.polled = make(chan struct{})
	polled := sync.OnceFunc(func() { close(s.polled) })
	server := &httptest.Server{Listener: listener, Config: &http.Server{
		ReadHeaderTimeout: patience,
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.Method == http.MethodGet {
				polled()
				<-r.Context().Done()
			}
			_, _ = io.WriteString(w, `{"id": 7, "kind": "gc", "state": "running"}`) // the client may be gone
		}),
	}}
	server.Start()
	ts.Defer(func() {
		server.Close()
		ts.Check(dir.Close())
	})
}
