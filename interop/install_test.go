//go:build interop

package interop

import (
	"bytes"
	"debug/elf"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/slabd/slabd/internal/nbdtest"
	"github.com/slabd/slabd/server/api"
)

const nobody = 65534

// publicDir is a folder outside the checkout that other users can enter.
func publicDir(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	check(t, errors.Join(os.Chmod(dir, 0o755), os.Chmod(filepath.Dir(dir), 0o755)))
	return dir
}

func packaged(t *testing.T, suffix string) string {
	t.Helper()
	files, err := filepath.Glob("../dist/slabd_*_" + suffix)
	if check(t, err); len(files) != 1 {
		t.Fatalf("dist/ has %d files that end in %s: run make package", len(files), suffix)
	}
	return files[0]
}

// serveAsUser has a user who is not root serve a volume with the default state directory and
// configuration file, and plays systemd's part in the notifications. It returns the version.
func serveAsUser(t *testing.T, program string) string {
	t.Helper()
	home := publicDir(t)
	check(t, os.MkdirAll(filepath.Join(home, ".config/slabd"), 0o755))
	check(t, os.WriteFile(filepath.Join(home, ".config/slabd/slabd.toml"), []byte("nbd = '127.0.0.1:0'\niscsi = 'off'\nhttp = '127.0.0.1:0'\n"), 0o644))
	manager, err := net.ListenPacket("unixgram", filepath.Join(home, "notify"))
	check(t, err)
	defer func() { check(t, manager.Close()) }()
	run(t, "chown", "-R", fmt.Sprint(nobody), home)
	hear := func(want string) {
		message := make([]byte, 100)
		check(t, manager.SetDeadline(time.Now().Add(patience)))
		if n, _, err := manager.ReadFrom(message); string(message[:n]) != want {
			t.Fatalf("the service manager heard %q, and not %s: %v", message[:n], want, err)
		}
	}
	asUser := func(args ...string) *exec.Cmd {
		cmd := exec.CommandContext(t.Context(), program, args...)
		cmd.Dir, cmd.Stderr = home, t.Output()
		cmd.Env = append(os.Environ(), "HOME="+home, "XDG_DATA_HOME=", "XDG_CONFIG_HOME=", "SLABD_DIR=", "SLABD_CONFIG=", "NOTIFY_SOCKET="+home+"/notify")
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}, Pdeathsig: syscall.SIGKILL}
		return cmd
	}
	slabd := func(args ...string) string {
		output, err := asUser(args...).Output()
		check(t, err)
		return string(output)
	}

	server := asUser("serve", "--volume", "disk0=1G")
	check(t, server.Start())
	hear("READY=1")
	address, err := net.ResolveTCPAddr("tcp", decode[api.Status](t, slabd("status", "--json")).NBD)
	check(t, err)
	client, data := nbdtest.Attach(t, address, "disk0", nbdtest.Structured), nbdtest.Noise(1, mib)
	if client.WriteAt(mib, data); !bytes.Equal(client.ReadAt(mib, mib), data) {
		t.Error("the volume gives other data than was written")
	}
	client.Close()
	check(t, server.Process.Signal(syscall.SIGTERM))
	hear("STOPPING=1")
	check(t, server.Wait())
	if report := decode[api.Report](t, slabd("check", "--json", "--dir", home+"/.local/share/slabd")); report.CheckedBytes < mib {
		t.Errorf("check: %+v", report)
	}
	return decode[api.Version](t, slabd("version", "--json")).Version
}

func TestDebianPackage(t *testing.T) {
	t.Parallel()
	root, deb := publicDir(t), packaged(t, runtime.GOARCH+".deb")
	dpkg := func(args ...string) {
		run(t, "dpkg", append([]string{"--root", root, "--log", os.DevNull, "--force-script-chrootless"}, args...)...)
	}
	dpkg("--install", deb)
	program := filepath.Join(root, "usr/bin/slabd")
	if got, want := serveAsUser(t, program), "v"+strings.TrimSpace(run(t, "dpkg-deb", "--field", deb, "Version")); got != want {
		t.Errorf("the program says that it is %s, and the package %s", got, want)
	}
	run(t, program, "config", "check", filepath.Join(root, "etc/slabd/slabd.toml"))
	run(t, "bash", "-n", filepath.Join(root, "usr/share/bash-completion/completions/slabd"))
	page := run(t, "bash", "-ec", `zcat "$0"/*.gz | groff -man -Tutf8 -ww -P-cbou 2>&1`, filepath.Join(root, "usr/share/man/man1"))
	if !strings.Contains(page, "slabd volume create db 100G") || strings.Contains(page, "troff:") {
		t.Errorf("the manual pages read:\n%s", page)
	}

	// The unit is checked where its program is.
	unit, err := os.ReadFile(filepath.Join(root, "lib/systemd/system/slabd.service"))
	check(t, err)
	moved := filepath.Join(t.TempDir(), "slabd.service")
	check(t, os.WriteFile(moved, bytes.ReplaceAll(unit, []byte("/usr/bin/slabd"), []byte(program)), 0o644))
	if _, complaints, status := try(t, "systemd-analyze", "verify", "--man=no", moved); status != 0 || strings.Contains(complaints, "slabd.service") {
		t.Errorf("systemd-analyze verify: %s", complaints)
	}

	key := filepath.Join(root, "var/lib/slabd/master.key")
	check(t, errors.Join(os.MkdirAll(filepath.Dir(key), 0o700), os.WriteFile(key, nil, 0o600)))
	dpkg("--purge", "slabd")
	if _, err := os.Stat(key); err != nil {
		t.Errorf("a purge took the state directory: %v", err)
	}
}

func TestPackagedProgramsAreStatic(t *testing.T) {
	t.Parallel()
	for arch, machine := range map[string]elf.Machine{"amd64": elf.EM_X86_64, "arm64": elf.EM_AARCH64} {
		dir := t.TempDir()
		run(t, "tar", "-C", dir, "--strip-components=1", "-xf", packaged(t, "linux_"+arch+".tar.gz"))
		run(t, "dpkg-deb", "--extract", packaged(t, arch+".deb"), dir)
		run(t, "cmp", dir+"/slabd", dir+"/usr/bin/slabd")
		program, err := elf.Open(dir + "/slabd")
		check(t, err)
		if program.Machine != machine || slices.ContainsFunc(program.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }) {
			t.Errorf("the program for %s is for %v, or needs a loader", arch, program.Machine)
		}
		check(t, program.Close())
	}
}

// The module comes from a repository that is made of the checkout, and the others from the module cache.
func TestGoInstall(t *testing.T) {
	t.Parallel()
	dir := publicDir(t)
	run(t, "bash", "-euc", `
		cd ..
		module=$(go list -m) downloads=$(go env GOMODCACHE)/cache/download
		go mod download
		export GIT_CONFIG_GLOBAL=$0/gitconfig GIT_ALLOW_PROTOCOL=file
		git config --global "url.file://$0/slabd.git.insteadOf" "https://$module"
		git init -q --bare "$0/slabd.git"
		in_copy() { git --git-dir "$0/slabd.git" --work-tree . -c user.name=test -c user.email=test@localhost "$@"; }
		in_copy add -A
		in_copy commit -qm release
		in_copy tag v0.1.0
		cd "$0"
		# With the flags of make build, the compiled packages are in the cache.
		GOBIN=$0 GOMODCACHE=$0/modules GOPRIVATE=$module GONOPROXY=$module GOPROXY=file://$downloads GOSUMDB=off CGO_ENABLED=0 \
			go install -trimpath -modcacherw "$module/cmd/slabd@latest"`, dir)
	if version := serveAsUser(t, filepath.Join(dir, "slabd")); version != "v0.1.0" {
		t.Errorf("the program says that it is %s", version)
	}
}
