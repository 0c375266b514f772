package cachetest

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
)

var buildDir string

// Main is the TestMain of a package that uses Binary, which it removes afterwards.
func Main(m *testing.M) {
	var err error
	if buildDir, err = os.MkdirTemp("", "cloakroom-build"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(buildDir) //nolint:errcheck // the tests are over
	m.Run()
}

// Build is Binary for an example, which has no test to fail.
var Build = sync.OnceValues(func() (string, error) {
	path := filepath.Join(buildDir, "cloakroom")
	cmd := exec.Command("go", "build", "-buildvcs=false", "-o", path, "github.com/cloakroom/cloakroom/cmd/cloakroom")
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	if output, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("go build: %w\n%s", err, output)
	}
	return path, nil
})

// Binary returns the path of cloakroom, built once, as it is shipped.
func Binary(t testing.TB) string {
	t.Helper()
	if buildDir == "" {
		t.Fatal("TestMain must call cachetest.Main")
	}
	path, err := Build()
	if err != nil {
		t.Fatal(err)
	}
	return path
}
