package store

import (
	"flag"
	"os"
	"testing"
)

// Seeds are fixed unless the command line gives others.
func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1")
	_ = flag.Set("rapid.checks", "30")
	_ = flag.Set("rapid.steps", "150")
	_ = flag.Set("rapid.nofailfile", "true")
	os.Exit(m.Run())
}
