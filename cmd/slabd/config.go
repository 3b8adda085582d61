package main

import (
	"cmp"
	"errors"
	"io/fs"
	"os"

	"github.com/slabd/slabd/cmd/slabd/internal/settings"
)

// configFile reads the file that was named, or else the default one. That alone may be missing, and is then nil.
func (c *cli) configFile() (*settings.File, error) {
	if path := cmp.Or(c.config, os.Getenv("SLABD_CONFIG")); path != "" {
		return settings.Read(path)
	}
	file, err := settings.Read(defaultConfig())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return file, err
}

// configure completes and checks the server's settings, and returns the path of their file, if there is one.
func (c *cli) configure(o *options) (path string, err error) {
	file, err := c.configFile()
	if err != nil {
		return "", err
	}
	if err := o.complete(c, file); err != nil {
		return "", err
	}
	if file != nil {
		path = file.Path
	}
	return path, o.check()
}

// findDir settles the state directory of a command that has no other settings.
// The file is read only if it has a say, so that a mistake in it need not keep anybody from a running server.
func (c *cli) findDir() error {
	if dir := os.Getenv(settings.Variable("dir")); !c.dirFlag.Changed && dir != "" {
		c.dir = dir
	} else if !c.dirFlag.Changed {
		file, err := c.configFile()
		if err != nil {
			return err
		}
		return newOptions().complete(c, file)
	}
	if c.dir == "" {
		return errNoDir
	}
	return nil
}
