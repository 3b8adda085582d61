//go:build interop

package interop

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/slabd/slabd/internal/nbdtest"
	"github.com/slabd/slabd/internal/nbdwire"
)

// serveWatched serves disk0 with HTTP on, from small devices of these names at 2+1.
func serveWatched(t *testing.T, names ...string) (s *server, devices []string) {
	dir := t.TempDir()
	for _, name := range names {
		devices = append(devices, filepath.Join(dir, name))
	}
	s = newServer(t, t.TempDir())
	s.flags = []string{"--http", "127.0.0.1:0"}
	s.slabd(append([]string{"pool", "create", "--size", "64M", "--data", "2", "--parity", "1"}, devices...)...)
	s.start("disk0=1G")
	return s, devices
}

// exercise writes, flushes and reads.
func exercise(host *nbdtest.Client, offset, length int) {
	host.WriteAt(offset, nbdtest.Noise(1, length))
	host.Must(nbdtest.Request(nbdwire.CmdFlush, 0, 0), nil)
	host.ReadAt(offset, length)
}

func fetchText(t *testing.T, address string) string {
	t.Helper()
	reply, err := (&http.Client{Timeout: patience}).Get(address)
	check(t, err)
	body, err := io.ReadAll(reply.Body)
	check(t, err)
	check(t, reply.Body.Close())
	if reply.StatusCode != http.StatusOK {
		t.Fatalf("%s: %s: %s", address, reply.Status, body)
	}
	return string(body)
}

func deployed(t *testing.T, path string) string {
	text, err := os.ReadFile(filepath.Join("..", "deploy", path))
	check(t, err)
	return string(text)
}

// startPrometheus runs the shipped configuration against a target, in haste, and returns the URL.
func startPrometheus(t *testing.T, target string) string {
	dir := t.TempDir()
	config := strings.NewReplacer("15s", "1s", "127.0.0.1:9809", target).Replace(deployed(t, "prometheus/prometheus.yml"))
	check(t, os.WriteFile(filepath.Join(dir, "prometheus.yml"), []byte(config), 0o600))
	check(t, os.WriteFile(filepath.Join(dir, "alerts.yml"), []byte(deployed(t, "prometheus/alerts.yml")), 0o600))
	log, err := os.Create(filepath.Join(dir, "log"))
	check(t, err)
	cmd := exec.Command("prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data", "--web.listen-address=127.0.0.1:0")
	cmd.Dir, cmd.Stderr, cmd.SysProcAttr = dir, log, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	check(t, cmd.Start())
	check(t, log.Close())
	t.Cleanup(func() {
		check(t, cmd.Process.Kill())
		_ = cmd.Wait() // it was killed
	})
	listening := regexp.MustCompile(`"Listening on".* address=(\S+)`)
	var address []string
	eventually(t, "Prometheus is ready", func() bool {
		said, err := os.ReadFile(log.Name())
		check(t, err)
		address = listening.FindStringSubmatch(string(said))
		return address != nil && strings.Contains(string(said), "ready to receive web requests")
	})
	return "http://" + address[1]
}

// hasData reports whether a query gives a number.
func hasData(t *testing.T, prometheus, query string) bool {
	t.Helper()
	return regexp.MustCompile(`"value":\[[\d.]+,"-?\d`).MatchString(fetchText(t, prometheus+"/api/v1/query?query="+url.QueryEscape(query)))
}

func TestAlertRules(t *testing.T) {
	t.Parallel()
	run(t, "promtool", "test", "rules", "../deploy/prometheus/alerts_test.yml")
}

func TestPrometheus(t *testing.T) {
	t.Parallel()
	s, devices := serveWatched(t, "a", "b", "c")
	address := s.pool().HTTP
	target := strings.TrimPrefix(address, "http://")
	prometheus, host := startPrometheus(t, target), s.attach("disk0")
	exercise(host, 0, 8*mib)
	s.slabd("cloud", "add", "dir", "file://"+t.TempDir(), "--key-file", filepath.Join(t.TempDir(), "key"))
	s.slabd("backup", "create")
	s.slabd("foreign", "import", "old", sparseFile(t, 8*mib))
	exercise(s.attach("old"), 0, mib)
	s.slabd("foreign", "destage", "old")
	s.slabd("volume", "create", "idle", "1G")

	queries := []string{
		`slabd_volume_request_bytes_total{volume="disk0",protocol="nbd",op="write"} >= 8 * 2^20`,
		`sum(slabd_device_request_bytes_total{op="write"}) >= 12 * 2^20`,
		`slabd_device_request_duration_seconds_sum{op="sync"} > 0`,
		`slabd_device_request_duration_seconds_bucket{op="write",le="10"} > 0`,
		`slabd_volume_request_duration_seconds_count{volume="idle",protocol="nbd",op="read"} == 0`,
		`slabd_source_destaged_bytes_total{volume="old"} == 2^20`,
		`slabd_volume_stored_bytes{volume="disk0",tier="ssd"} > 0`,
		`slabd_account_bytes_total{direction="sent"} >= 8 * 2^20`,
	}
	variables := strings.NewReplacer("$instance", target, "$volume", ".+", "$__rate_interval", "1m")
	type panel struct{ Targets []struct{ Expr string } }
	for _, p := range decode[struct{ Panels []panel }](t, deployed(t, "grafana/slabd.json")).Panels {
		for _, target := range p.Targets {
			queries = append(queries, variables.Replace(target.Expr))
		}
	}
	if len(queries) < 30 {
		t.Fatalf("the dashboard's queries were not found: %q", queries)
	}
	// A fallback, or a rule that stays quiet, would hide a misspelt name.
	names := regexp.MustCompile(`slabd_\w+`).FindAllString(deployed(t, "prometheus/alerts.yml")+deployed(t, "grafana/slabd.json"), -1)
	await := func(queries ...string) {
		t.Helper()
		for deadline := time.Now().Add(time.Minute); len(queries) > 0; time.Sleep(250 * time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatalf("no data for:\n%s", strings.Join(queries, "\n"))
			}
			if exercise(host, 0, 4096); hasData(t, prometheus, queries[0]) {
				queries = slices.DeleteFunc(queries, func(query string) bool { return hasData(t, prometheus, query) })
			}
		}
	}
	await(append(queries, names...)...)
	if hasData(t, prometheus, "ALERTS") {
		t.Errorf("a sound pool has alerts: %s", fetchText(t, prometheus+"/api/v1/alerts"))
	}

	scrape := fetchText(t, address+"/metrics")
	lint := exec.Command("promtool", "check", "metrics")
	lint.Stdin = strings.NewReader(scrape)
	if output, err := lint.CombinedOutput(); err != nil {
		t.Errorf("promtool check metrics: %v\n%s", err, output)
	}
	manual := deployed(t, "../docs/monitoring.md")
	for _, name := range regexp.MustCompile(`# TYPE slabd_(\w+)`).FindAllStringSubmatch(scrape, -1) {
		if !strings.Contains(manual, "`"+name[1]+"`") {
			t.Errorf("the manual lacks the metric %s", name[1])
		}
	}

	s.slabd("device", "fail", devices[0])
	s.slabd("volume", "rename", "old", "new")
	await(`ALERTS{alertname="SlabdDegraded"}`, fmt.Sprintf(`ALERTS{alertname="SlabdDeviceOut",device=%q}`, devices[0]), `absent({volume="old"})`)
}
