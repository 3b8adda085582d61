package main

import (
	"errors"
	"os"
	"path/filepath"
)

const rootDir = "/var/lib/slabd"

var errNoDir = errors.New("no state directory: name one with --dir or SLABD_DIR")

// userPath is root's path, or else one under an XDG directory. It is empty for a user with no home.
func userPath(rootPath, variable, underHome, name string) string {
	if os.Geteuid() == 0 {
		return rootPath
	}
	if base := os.Getenv(variable); filepath.IsAbs(base) {
		return filepath.Join(base, name)
	}
	if home := os.Getenv("HOME"); home != "" {
		return filepath.Join(home, underHome, name)
	}
	return ""
}

func defaultDir() string { return userPath(rootDir, "XDG_DATA_HOME", ".local/share", "slabd") }

func defaultConfig() string {
	return userPath("/etc/slabd/slabd.toml", "XDG_CONFIG_HOME", ".config", "slabd/slabd.toml")
}
