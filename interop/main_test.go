//go:build interop

package interop

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

var binary = flag.String("slabd", "", "the binary to test; by default it is built")

func TestMain(m *testing.M) {
	flag.Parse()
	status, err := runTests(m)
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		status = 1
	}
	os.Exit(status)
}

func runTests(m *testing.M) (status int, err error) {
	if *binary != "" {
		return m.Run(), nil
	}
	dir, err := os.MkdirTemp("", "slabd-interop")
	if err != nil {
		return 0, err
	}
	*binary = filepath.Join(dir, "slabd")
	if output, err := exec.Command("go", "build", "-o", *binary, "../cmd/slabd").CombinedOutput(); err != nil {
		return 0, fmt.Errorf("build slabd: %w\n%s", err, output)
	}
	status = m.Run()
	return status, os.RemoveAll(dir)
}
