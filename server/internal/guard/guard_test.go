package guard

import (
	"bytes"
	"encoding/base64"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func TestWhatIsAnswered(t *testing.T) {
	const (
		token  = "0123456789abcdef"
		bearer = "Authorization: Bearer " + token
		ip     = "http://127.0.0.1:9809"
	)
	password := "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte("anybody:"+token))
	for _, c := range []struct {
		request             string // the method and URL, and then the headers
		loopback, elsewhere int
	}{
		{"GET " + ip + "/healthz", 200, 200},
		{"HEAD " + ip + "/readyz", 200, 200},
		{"GET " + ip + "/metrics", 200, 200},
		{"GET " + ip + "/metrics/../v1/status", 200, 401},
		{"GET " + ip + "/", 200, 401},
		{"GET " + ip + "/v1/status", 200, 401},
		{"GET " + ip + "/v1/backups?key_file=k", 401, 401},
		{"POST " + ip + "/metrics", 401, 401},
		{"DELETE " + ip + "/v1/volumes/db", 401, 401},
		{"OPTIONS " + ip + "/v1/volumes", 401, 401},

		{"POST " + ip + "/v1/volumes\n" + bearer, 200, 200},
		{"POST " + ip + "/v1/volumes\nAuthorization: bearer " + token, 200, 200},
		{"POST " + ip + "/v1/volumes\n" + bearer + "0", 401, 401},
		{"POST " + ip + "/v1/volumes\nAuthorization: Bearer ", 401, 401},
		{"GET " + ip + "/\n" + password, 200, 200},
		{"POST " + ip + "/v1/volumes\n" + password, 401, 401},

		// Pages.
		{"GET " + ip + "/v1/live\nSec-Fetch-Site: same-origin\n" + password, 200, 200},
		{"POST " + ip + "/v1/jobs\nOrigin: " + ip + "\n" + bearer, 200, 200},
		{"GET " + ip + "/v1/live\nSec-Fetch-Site: cross-site\n" + password, 403, 403},
		{"GET " + ip + "/metrics\nSec-Fetch-Site: same-site", 403, 403},
		{"GET " + ip + "/metrics\nOrigin: http://127.0.0.1:3000", 403, 403},
		{"GET " + ip + "/metrics\nOrigin: null", 403, 403},
		{"POST " + ip + "/v1/jobs\nOrigin: http://other.example\n" + bearer, 403, 403},
		{"GET " + ip + "/\nSec-Fetch-Site: cross-site\nSec-Fetch-Dest: document", 200, 401},
		{"GET " + ip + "/\nSec-Fetch-Site: cross-site\nSec-Fetch-Dest: iframe", 403, 403},

		// Names.
		{"GET http://[::1]:9809/metrics", 200, 200},
		{"GET http://localhost/metrics", 200, 200},
		{"GET http://NAS.example.:9809/metrics", 200, 200},
		{"GET http://slabd:9809/metrics", 403, 200},
		{"GET http://other.example:9809/metrics\nSec-Fetch-Site: same-origin", 403, 403},
		{"GET http://nas.example.other.example/metrics", 403, 403},
		{"GET http://127.0.0.1.other.example/metrics", 403, 403},
		{"GET http://other.example/metrics\n" + bearer, 200, 200},
		{"GET https://other.example/metrics", 200, 200},
	} {
		for loopback, want := range map[bool]int{true: c.loopback, false: c.elsewhere} {
			lines := strings.Split(c.request, "\n")
			method, url, _ := strings.Cut(lines[0], " ")
			r, w := httptest.NewRequest(method, url, nil), httptest.NewRecorder()
			for _, line := range lines[1:] {
				name, value, _ := strings.Cut(line, ": ")
				r.Header.Set(name, value)
			}
			var log bytes.Buffer
			reached := false
			Policy{Token: token, Loopback: loopback, Hosts: []string{"nas.example"}}.
				Protect(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { reached = true }), slog.New(slog.NewTextHandler(&log, nil))).
				ServeHTTP(w, r)
			if w.Code != want || reached != (want == 200) || strings.Contains(log.String()+w.Body.String(), token) {
				t.Errorf("%q, loopback %t: got %d, want %d; reached %t; %s%s", c.request, loopback, w.Code, want, reached, w.Body, &log)
			}
		}
	}
}
