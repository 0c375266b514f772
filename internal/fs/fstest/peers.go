// Package fstest has what the file system's tests share.
package fstest

import (
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/cloakroom/cloakroom/internal/bench/fsbench/rig"
)

// Must ends the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Noise returns the same bytes for the same seed.
func Noise(seed, size int) []byte {
	noise := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16)}).Read(noise) // never fails
	return noise
}

// Lacking skips the test, or under CI fails it.
func Lacking(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatalf("this test needs %s; see scripts/install-test-deps", what)
	}
	t.Skipf("this test needs %s; see scripts/install-test-deps", what)
}

// Need asks for programs on PATH.
func Need(t testing.TB, programs ...string) {
	t.Helper()
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			Lacking(t, program)
		}
	}
}

// NeedMounts asks for root and FUSE.
func NeedMounts(t testing.TB) {
	t.Helper()
	if _, err := os.Stat("/dev/fuse"); err != nil || os.Geteuid() != 0 {
		Lacking(t, "root and /dev/fuse")
	}
}

// Checkout returns the top of the repository.
func Checkout() string { return checkout }

// A test starts in its package's folder. Source paths would not do under -trimpath.
var checkout = func() string {
	dir, _ := os.Getwd()
	for dir != filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			break
		}
		dir = filepath.Dir(dir)
	}
	return dir
}()

// Versitygw returns the S3 server that scripts/install-test-deps has built.
func Versitygw(t testing.TB) string {
	t.Helper()
	path := filepath.Join(Checkout(), "bin", "versitygw")
	if _, err := os.Stat(path); err != nil {
		Lacking(t, "bin/versitygw")
	}
	return path
}

// S3 starts a real S3 server for the length of the test.
func S3(t testing.TB) *rig.S3 {
	t.Helper()
	server, err := rig.StartS3(t.Context(), Versitygw(t), t.TempDir())
	Must(t, err)
	t.Cleanup(func() { Must(t, server.Stop()) })
	return server
}
