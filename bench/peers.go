package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
)

const exportName = "bench"

// peer is a kind of server.
type peer struct {
	name string
	// command prepares a server that keeps its data in dir and exports
	// exportName on a port of 127.0.0.1, and returns its command line.
	command func(c config, dir string, port int) ([]string, error)
	// settle, if there is one, returns a command that waits for the server's
	// background work.
	settle func(c config, dir string) []string
}

var slabd = peer{
	name: "slabd",
	command: func(c config, dir string, port int) ([]string, error) {
		var err error
		if c.single {
			_, err = output(context.Background(), c.slabd, "--dir", dir, "pool", "create", "--size", "32G", filepath.Join(dir, "device"))
		}
		return []string{
			c.slabd, "--dir", dir, "serve", "--nbd", fmt.Sprint("127.0.0.1:", port), "--iscsi", "off", "--http", "off",
			"--config", os.DevNull, "--cache", fmt.Sprint(c.cacheMiB, "M"), "--volume", fmt.Sprint(exportName, "=", c.sizeMiB, "M"),
		}, err
	},
	settle: func(c config, dir string) []string { return []string{c.slabd, "--dir", dir, "wait"} },
}

var peers = []peer{nbdkit("nbdkit"), {
	name: "qemu-nbd",
	command: func(c config, dir string, port int) ([]string, error) {
		image := filepath.Join(dir, "image")
		_, err := output(context.Background(), "qemu-img", "create", "-f", "qcow2", image, fmt.Sprint(c.sizeMiB, "M"))
		return []string{
			"qemu-nbd", "--persistent", "--shared", "0", "--format", "qcow2", "--cache", "writeback",
			"--bind", "127.0.0.1", "--port", strconv.Itoa(port), "--export-name", exportName, image,
		}, err
	},
}, {
	// It does no I/O, so it shows what the client and the loopback allow.
	name: "null",
	command: func(c config, _ string, port int) ([]string, error) {
		return []string{"nbdkit", "--foreground", "--ipaddr", "127.0.0.1", "--port", strconv.Itoa(port), "null", fmt.Sprint(c.sizeMiB, "M")}, nil
	},
}}

// nbdkit serves one bare file.
func nbdkit(name string, options ...string) peer {
	return peer{name: name, command: func(c config, dir string, port int) ([]string, error) {
		image := filepath.Join(dir, "image")
		if err := os.WriteFile(image, nil, 0o600); err != nil {
			return nil, err
		}
		return append([]string{"nbdkit", "--foreground", "--ipaddr", "127.0.0.1", "--port", strconv.Itoa(port), "file", image}, options...),
			os.Truncate(image, int64(c.sizeMiB)*mib)
	}}
}
