package cachetest

import (
	"runtime/debug"
	"slices"
	"testing"
)

// NeedExactAllocations skips a test under the race detector, which makes sync.Pool
// drop buffers. scripts/test runs it again without, if its name contains Alloc.
func NeedExactAllocations(t testing.TB) {
	t.Helper()
	if build, _ := debug.ReadBuildInfo(); slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("the race detector changes allocation counts")
	}
}
