//go:build interop

package interop

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/slabd/slabd/internal/nbdtest"
)

// shellBlocks gives the blocks of commands under a heading of a page.
func shellBlocks(t *testing.T, page, heading string, want int) (blocks []string) {
	t.Helper()
	text, err := os.ReadFile(page)
	check(t, err)
	_, section, _ := strings.Cut(string(text), "\n## "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n## ")
	for _, match := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(section, -1) {
		blocks = append(blocks, match[1])
	}
	if len(blocks) != want {
		t.Fatalf("%s has %d blocks of commands under %q, and the test knows of %d", page, len(blocks), heading, want)
	}
	return blocks
}

// inTwoTerminals runs a server and then a script, in a folder with bin/slabd. They have network
// and process namespaces of their own, so the default ports are free and nothing is left running.
func inTwoTerminals(t *testing.T, dir, server, script string) string {
	t.Helper()
	program, err := filepath.Abs(*binary)
	check(t, errors.Join(err, os.Mkdir(dir+"/bin", 0o700), os.Symlink(program, dir+"/bin/slabd")))
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, "bash", "-euo", "pipefail", "-c", `
		ip link set lo up
		make() { command make --old-file=build "$@"; }
		(eval "$0") &
		until bin/slabd status &>/dev/null; do kill -0 $!; sleep 0.1; done
		set -x
		eval "$1"`, server, script)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "SLABD_DIR="+dir+"/state", "no_proxy=*")
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWPID}
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v:\n%s", err, output)
	}
	return string(output)
}

func TestQuickStart(t *testing.T) {
	t.Parallel()
	dir, blocks := t.TempDir(), shellBlocks(t, "../README.md", "Quick start", 2)
	run(t, "cp", "../Makefile", dir)
	api := shellBlocks(t, "../docs/access.md", "The HTTP listener", 2)[0]
	output := inTwoTerminals(t, dir, blocks[0], blocks[1]+strings.ReplaceAll(api, "/var/lib/slabd", "state")+"slabd volume show db")
	for _, want := range []string{"Images are identical.", "nbd-client 127.0.0.1 10809", "http://127.0.0.1:9809/"} {
		if !strings.Contains(output, want) || strings.Contains(output, "level=WARN") {
			t.Errorf("want %q and no warning in:\n%s", want, output)
		}
	}
}

func TestHTTPSOnEveryAddress(t *testing.T) {
	t.Parallel()
	inTwoTerminals(t, nbdtest.NewAuthority(t).Directory("server", "slabd"), `
		bin/slabd pool create --size 64M device
		bin/slabd serve --http :9809 --http-tls-cert server-cert.pem --http-tls-key server-key.pem`, `
		gives() { [[ $(curl -sS -o /dev/null -w '%{http_code}' --cacert ca-cert.pem "https://127.0.0.1:9809$2" "${@:3}") == "$1" ]]; }
		token=$(<state/api.token)
		gives 200 /healthz
		gives 200 /readyz
		gives 200 /metrics
		gives 401 /
		gives 401 /v1/status
		gives 200 / --user "me:$token"
		gives 401 /v1/jobs --user "me:$token" --json '{"kind": "wait"}'
		gives 200 /v1/jobs --oauth2-bearer "$token" --json '{"kind": "wait"}'
		[[ $(curl -sS http://127.0.0.1:9809/metrics) != *slabd_* ]]`)
}
