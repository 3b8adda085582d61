package s3test

import (
	"bytes"
	"crypto/md5"
	"encoding/xml"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"time"

	"github.com/johannesboyne/gofakes3"
)

// Op is a kind of request.
type Op string

// The kinds of request.
const (
	Get    Op = "get"
	Put    Op = "put"
	List   Op = "list"
	Delete Op = "delete"
)

// Fault is what goes wrong with one request.
type Fault string

// The faults. Any other is an S3 error code, which is sent with status 403.
const (
	None Fault = ""
	// Down drops the connection.
	Down Fault = "down"
	// Silent never answers.
	Silent Fault = "silent"
	// Stall sends half of the body, and then nothing.
	Stall Fault = "stall"
	// CutShort sends half of the body, and drops the connection.
	CutShort Fault = "cut-short"
	// LoseReply does the work, and drops the connection.
	LoseReply Fault = "lose-reply"
	// IgnoreRange answers a ranged GET with the whole object.
	IgnoreRange Fault = "ignore-range"
	// Alter flips a bit of what is put or got. The answer to a PUT has the checksum of what was sent.
	Alter Fault = "alter"
	// FailOneKey leaves the first key of a batch of deletes, and says so.
	FailOneKey Fault = "fail-one-key"

	SlowDown       Fault = "SlowDown"
	InternalError  Fault = "InternalError"
	NotImplemented Fault = "NotImplemented"
	AccessDenied   Fault = "AccessDenied"
	SkewedClock    Fault = "RequestTimeTooSkewed"
)

var statuses = map[Fault]int{
	SlowDown:       http.StatusServiceUnavailable,
	InternalError:  http.StatusInternalServerError,
	NotImplemented: http.StatusNotImplemented,
}

// Faults say how a Server misbehaves. The zero value is not at all.
type Faults struct {
	// Latency is added to each request.
	Latency time.Duration
	// Choose, if set, picks the fault of each request. The key of a listing is
	// its prefix, and a batch of deletes has none. Calls never overlap.
	Choose func(op Op, key string) Fault
}

// Always gives every request a fault.
func Always(f Fault) Faults { return Faults{Choose: func(Op, string) Fault { return f }} }

// First gives a fault to the next n requests of a kind.
func First(n int, kind Op, f Fault) Faults {
	return Faults{Choose: func(op Op, _ string) Fault {
		if op != kind || n == 0 {
			return None
		}
		n--
		return f
	}}
}

// SetFaults applies to the requests that arrive from now on.
func (s *Server) SetFaults(f Faults) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.faults = f
}

// admit counts a request, and decides its fate.
func (s *Server) admit(r *http.Request) (op Op, f Fault, latency time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, key, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, "/"), "/")
	switch {
	case r.Method == http.MethodPut:
		op = Put
		s.counts.Puts++
		s.counts.PutBytes += max(0, r.ContentLength)
	case r.Method == http.MethodPost, r.Method == http.MethodDelete:
		op = Delete
		s.counts.Deletes++
	case key == "":
		op, key = List, r.URL.Query().Get("prefix")
		s.counts.Lists++
	default:
		op = Get
		s.counts.Gets++
	}
	if f = refusal(r); f == None && s.faults.Choose != nil {
		f = s.faults.Choose(op, key)
	}
	return op, f, s.faults.Latency
}

// refusal is as fussy as the fussiest real stores together.
func refusal(r *http.Request) Fault {
	switch {
	case !strings.Contains(r.Header.Get("Authorization"), "Credential="+AccessKey+"/"):
		return "InvalidAccessKeyId"
	case r.Header.Get("X-Amz-Trailer") != "", strings.Contains(r.Header.Get("Content-Encoding"), "aws-chunked"),
		r.Header.Get("If-Match") != "", r.Header.Get("If-None-Match") != "":
		return NotImplemented
	case r.Method == http.MethodPost && r.Header.Get("Content-MD5") == "":
		return "MissingContentMD5"
	}
	return None
}

func (s *Server) serve(w http.ResponseWriter, r *http.Request) {
	op, f, latency := s.admit(r)
	time.Sleep(latency)
	if op == Get {
		w = &countingWriter{w, s}
	}
	switch f {
	case IgnoreRange:
		r.Header.Del("Range")
		fallthrough
	case None:
		s.s3.ServeHTTP(w, r)
	case Silent:
		s.hang(r)
	case Down:
		panic(http.ErrAbortHandler)
	case Stall, CutShort, LoseReply, Alter:
		s.spoil(w, r, op, f)
	case FailOneKey:
		s.failOneKey(w, r)
	default:
		status, known := statuses[f]
		if !known {
			status = http.StatusForbidden
		}
		readAll(r)
		w.WriteHeader(status)
		fmt.Fprintf(w, "<Error><Code>%s</Code><Message>injected</Message></Error>", f)
	}
}

func readAll(r *http.Request) []byte {
	body, err := io.ReadAll(r.Body)
	abortOn(err)
	return body
}

func abortOn(err error) {
	if err != nil {
		panic(http.ErrAbortHandler)
	}
}

func (s *Server) hang(r *http.Request) {
	readAll(r)
	select {
	case <-r.Context().Done():
	case <-s.closing:
	}
	panic(http.ErrAbortHandler)
}

func flip(b []byte, bit byte) {
	if len(b) > 0 {
		b[len(b)/2] ^= bit
	}
}

// spoil does the work, and damages its input or its answer.
func (s *Server) spoil(w http.ResponseWriter, r *http.Request, op Op, f Fault) {
	sent := readAll(r)
	sum := md5.Sum(sent)
	if f == Alter && op == Put {
		flip(sent, 1)
		r.Header.Del("Content-MD5")
	}
	r.Body = io.NopCloser(bytes.NewReader(sent))
	answer := httptest.NewRecorder()
	s.s3.ServeHTTP(answer, r)
	body := answer.Body.Bytes()
	maps.Copy(w.Header(), answer.Header())
	switch {
	case f == LoseReply:
		panic(http.ErrAbortHandler)
	case f != Alter:
		body = body[:len(body)/2]
	case op == Put:
		w.Header().Set("ETag", fmt.Sprintf(`"%x"`, sum))
	case op == Get && answer.Code < http.StatusMultipleChoices:
		flip(body, 2) // Not the same bit, which would put it right.
	}
	w.WriteHeader(answer.Code)
	_, err := w.Write(body)
	abortOn(err)
	if f != Alter {
		abortOn(http.NewResponseController(w).Flush())
		if f == Stall {
			s.hang(r)
		}
		panic(http.ErrAbortHandler)
	}
}

func (s *Server) failOneKey(w http.ResponseWriter, r *http.Request) {
	var batch gofakes3.DeleteRequest
	abortOn(xml.Unmarshal(readAll(r), &batch))
	for _, o := range batch.Objects[1:] {
		abortOn(s.Delete(o.Key))
	}
	failed := gofakes3.ErrorResult{Key: batch.Objects[0].Key, Code: gofakes3.ErrInternal, Message: "injected"}
	abortOn(xml.NewEncoder(w).Encode(gofakes3.MultiDeleteResult{Error: []gofakes3.ErrorResult{failed}}))
}

// countingWriter counts bytes before they leave, so that whoever has read them sees the count.
type countingWriter struct {
	http.ResponseWriter
	server *Server
}

func (w *countingWriter) Write(p []byte) (int, error) {
	w.server.mu.Lock()
	w.server.counts.GetBytes += int64(len(p))
	w.server.mu.Unlock()
	return w.ResponseWriter.Write(p)
}

func (w *countingWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
