// Package guard decides which HTTP requests that come over TCP are answered.
//
// A change needs the bearer token, which no browser sends by itself. Reading
// needs it too, except on loopback, and except for health and metrics. What is
// open without the token is closed to the pages of other sites: both to those
// that name this server, and to those that point their own DNS name at it.
package guard

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/json"
	"log/slog"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/slabd/slabd/server/internal/ratelog"
)

// Policy describes a listener.
type Policy struct {
	Token string
	// Loopback says that only this machine can connect.
	Loopback bool
	// Hosts are DNS names that belong to this server.
	Hosts []string
}

// Protect passes on the requests that the policy allows.
func (p Policy) Protect(next http.Handler, log *slog.Logger) http.Handler {
	refusals := ratelog.New(log, slog.LevelWarn)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("X-Frame-Options", "DENY")
		header.Set("Cross-Origin-Resource-Policy", "same-origin")
		header.Set("Cache-Control", "no-store")
		status, reason := p.judge(r)
		if status == http.StatusOK {
			next.ServeHTTP(w, r)
			return
		}
		if status == http.StatusUnauthorized {
			if isRead(r) {
				header.Add("WWW-Authenticate", `Basic realm="slabd: any user name, and the token as the password"`)
			}
			header.Add("WWW-Authenticate", `Bearer realm="slabd"`)
		}
		// A browser always asks once without the token.
		if status != http.StatusUnauthorized || !isRead(r) || r.Header.Get("Authorization") != "" {
			refusals.Print("turned an HTTP request away", slog.String("client", r.RemoteAddr), slog.String("reason", reason))
		}
		Refuse(w, status, reason)
	})
}

func (p Policy) judge(r *http.Request) (status int, reason string) {
	token := tokenOf(r)
	switch {
	case isFromAnotherSite(r):
		return http.StatusForbidden, "the pages of other sites may not call this server"
	case token != "" && isSame(token, p.Token):
		return http.StatusOK, ""
	case token != "":
		return http.StatusUnauthorized, "the token is wrong: it is in api.token in the state directory, or in the server's --http-token-file"
	case r.TLS == nil && !p.isOwnHost(r.Host): // under TLS, the certificate proves the name
		return http.StatusForbidden, "the server does not know this host name: call it by its address, or start it with --http-host NAME"
	case !p.isOpen(r):
		return http.StatusUnauthorized, "this needs the header `Authorization: Bearer TOKEN`: the token is in api.token in the state directory, or in the server's --http-token-file"
	}
	return http.StatusOK, ""
}

func isRead(r *http.Request) bool { return r.Method == http.MethodGet || r.Method == http.MethodHead }

func (p Policy) isOpen(r *http.Request) bool {
	// A key_file has the server open a file of the client's choosing.
	return isRead(r) && !r.URL.Query().Has("key_file") &&
		(p.Loopback || slices.Contains([]string{"/healthz", "/readyz", "/metrics"}, r.URL.EscapedPath()))
}

// tokenOf takes a password only for reading, as a browser repeats it unasked.
func tokenOf(r *http.Request) string {
	if _, password, ok := r.BasicAuth(); ok && isRead(r) {
		return password
	}
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return strings.TrimSpace(token)
	}
	return ""
}

func isSame(a, b string) bool {
	sumA, sumB := sha256.Sum256([]byte(a)), sha256.Sum256([]byte(b))
	return subtle.ConstantTimeCompare(sumA[:], sumB[:]) == 1
}

// isFromAnotherSite lets only a link to the status page through. Another port is another site.
func isFromAnotherSite(r *http.Request) bool {
	switch r.Header.Get("Sec-Fetch-Site") {
	case "same-origin", "none":
		return false
	case "":
		origin := r.Header.Get("Origin")
		u, err := url.Parse(origin)
		return origin != "" && (err != nil || !strings.EqualFold(u.Host, r.Host))
	}
	return !isRead(r) || r.URL.Path != "/" || r.Header.Get("Sec-Fetch-Dest") != "document"
}

// isOwnHost refuses every name that a stranger could have pointed at this server.
func (p Policy) isOwnHost(hostPort string) bool {
	host := strings.ToLower((&url.URL{Host: hostPort}).Hostname())
	// No public name is without a dot, and containers call each other by such names.
	if _, err := netip.ParseAddr(host); err == nil || !p.Loopback && !strings.Contains(host, ".") {
		return true
	}
	host = strings.TrimSuffix(host, ".")
	return host == "localhost" || slices.ContainsFunc(p.Hosts, func(own string) bool { return strings.EqualFold(strings.TrimSuffix(own, "."), host) })
}

// Refuse answers with an error in the API's form.
func Refuse(w http.ResponseWriter, status int, detail string) {
	w.Header().Set("Content-Type", "application/problem+json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(struct { // a client that has gone cannot be told
		Title  string `json:"title"`
		Status int    `json:"status"`
		Detail string `json:"detail"`
	}{http.StatusText(status), status, detail})
}
