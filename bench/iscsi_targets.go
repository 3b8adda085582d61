package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

const (
	targetName  = "iqn.2026-12.local.slabd:" + exportName
	sectorBytes = 512
)

// target is a running iSCSI server.
type target struct {
	server
	portal string
	lun    int
	// quit, if there is one, takes the place of SIGTERM.
	quit func() error
}

// newTarget makes a folder, and chooses a portal.
func newTarget(p peer, parent string, lun int) (*target, error) {
	port, err := freePort()
	if err != nil {
		return nil, err
	}
	t := &target{portal: fmt.Sprint("127.0.0.1:", port), lun: lun}
	t.peer, t.dir, t.exited = p, filepath.Join(parent, p.name+"-iscsi"), make(chan struct{})
	t.uri = fmt.Sprintf("iscsi://%s/%s/%d", t.portal, targetName, lun)
	return t, os.Mkdir(t.dir, 0o700)
}

// launch starts the server, and runs a command until that succeeds. It returns
// the target if there is something to stop.
func (t *target) launch(ctx context.Context, args, ready []string) (*target, error) {
	t.cmd = &exec.Cmd{Args: args, Stdout: &t.output, Stderr: &t.output, SysProcAttr: &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}}
	t.cmd.Path, t.cmd.Err = exec.LookPath(args[0])
	if err := t.cmd.Start(); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	go func() {
		defer cancel()
		defer close(t.exited)
		t.exitErr = t.cmd.Wait()
	}()
	for ; ; time.Sleep(50 * time.Millisecond) {
		if _, err := output(ctx, ready...); err == nil || ctx.Err() != nil {
			return t, err
		}
	}
}

func (t *target) stop() error {
	if t.quit == nil {
		return t.server.stop()
	}
	return errors.Join(t.quit(), t.server.stop())
}

func startSlabdTarget(ctx context.Context, c config, parent string) (*target, error) {
	t, err := newTarget(slabd, parent, 0)
	if err != nil {
		return nil, err
	}
	args, err := slabd.command(c, t.dir, 0)
	if err != nil {
		return nil, err
	}
	return t.launch(ctx, append(args, "--nbd", "off", "--iscsi", t.portal), []string{"iscsi-inq", t.uri})
}

// startTgt serves a file through the page cache, with PDUs and bursts no smaller than slabd's.
func startTgt(ctx context.Context, c config, parent string) (*target, error) {
	t, err := newTarget(peer{name: "tgt"}, parent, 1)
	if err != nil {
		return nil, err
	}
	image := filepath.Join(t.dir, "image")
	if err := errors.Join(os.WriteFile(image, nil, 0o600), os.Truncate(image, int64(c.sizeMiB)*mib)); err != nil {
		return nil, err
	}
	// A control socket of its own keeps it apart from any tgtd of the system's.
	command := func(words string) []string {
		return append([]string{"env", "TGT_IPC_SOCKET=" + filepath.Join(t.dir, "socket"), "PATH=" + os.Getenv("PATH") + ":/usr/sbin"}, strings.Fields(words)...)
	}
	admin := func(ctx context.Context, steps ...string) error {
		for _, step := range steps {
			args := command("tgtadm --lld iscsi " + step)
			if strings.HasSuffix(step, "--backing-store") {
				args = append(args, image)
			}
			if _, err := output(ctx, args...); err != nil {
				return err
			}
		}
		return nil
	}
	t.quit = func() error {
		return admin(context.Background(), "--mode target --op delete --force --tid 1", "--mode system --op delete")
	}
	if started, err := t.launch(ctx, command("tgtd --foreground --iscsi portal="+t.portal), command("tgtadm --mode target --op show")); err != nil {
		return started, err
	}
	const set = "--mode target --op update --tid 1 --name "
	return t, admin(ctx, "--mode target --op new --tid 1 --targetname "+targetName,
		"--mode logicalunit --op new --tid 1 --lun 1 --backing-store",
		set+"MaxRecvDataSegmentLength --value 262144", set+"MaxXmitDataSegmentLength --value 262144", set+"MaxBurstLength --value 1048576",
		"--mode target --op bind --tid 1 --initiator-address 127.0.0.1")
}
