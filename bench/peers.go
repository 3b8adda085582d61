package main

import (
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
		return []string{
			c.slabd, "--dir", dir, "serve", "--nbd", fmt.Sprint("127.0.0.1:", port), "--iscsi", "off",
			"--cache", fmt.Sprint(c.cacheMiB, "M"), "--volume", fmt.Sprint(exportName, "=", c.sizeMiB, "M"),
		}, nil
	},
	settle: func(c config, dir string) []string { return []string{c.slabd, "--dir", dir, "wait"} },
}

var peers = []peer{{
	name: "nbdkit",
	command: func(c config, dir string, port int) ([]string, error) {
		image := filepath.Join(dir, "image")
		if err := os.WriteFile(image, nil, 0o600); err != nil {
			return nil, err
		}
		return []string{"nbdkit", "--foreground", "--ipaddr", "127.0.0.1", "--port", strconv.Itoa(port), "file", image},
			os.Truncate(image, int64(c.sizeMiB)*mib)
	},
}}
