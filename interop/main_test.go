//go:build interop

package interop

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/slabd/slabd/internal/s3test"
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
	// No server that a test starts may find the user's credentials, or a store that the tests did not make.
	store := s3test.New()
	defer store.Close()
	for _, setting := range append(store.Env(), "SLABD_CONFIG="+os.DevNull) {
		name, value, _ := strings.Cut(setting, "=")
		if err := os.Setenv(name, value); err != nil {
			return 0, err
		}
	}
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
