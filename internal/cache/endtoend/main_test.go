package endtoend

import (
	"os"
	"strings"
	"testing"

	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
)

func TestMain(m *testing.M) { cachetest.Main(m) }

// run requires a program to end with exitCode, and returns its output.
func run(t *testing.T, exitCode int, program string, args ...string) string {
	t.Helper()
	p := cachetest.Start(t, program, args...)
	if got := p.Wait(); got != exitCode {
		t.Fatalf("exit code %d, want %d", got, exitCode)
	}
	return p.Log()
}

// cloakroom is run for our binary. No argument in line may hold a blank.
func cloakroom(t *testing.T, exitCode int, line string) string {
	t.Helper()
	return run(t, exitCode, cachetest.Binary(t), strings.Fields(line)...)
}

func expectText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in:\n%s", part, text)
		}
	}
}

func expectNoText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(text, part) {
			t.Errorf("%q is in:\n%.2000s", part, text)
		}
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	check(t, err)
	return string(content)
}
