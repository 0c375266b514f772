package users

import (
	"os"
	"strings"
	"testing"

	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
)

func TestCheck(t *testing.T) {
	f, err := Load(cachetest.WriteFile(t, "\ufeffann:open sesame\r\n\r\n#old:gone\r\n bob : a:b \r\nbob:next"))
	if err != nil {
		t.Fatal(err)
	}
	for pair, want := range map[[2]string]bool{
		{"ann", "open sesame"}: true, {"bob", "a:b"}: true, {"bob", "next"}: true,
		{"ann", "open"}: false, {"ann", "next"}: false, {"annopen", " sesame"}: false, {"bob:a", "b"}: false,
		{"#old", "gone"}: false, {"old", "gone"}: false, {"ann", ""}: false, {"", ""}: false,
	} {
		if got := f.Check([]byte(pair[0]), []byte(pair[1])); got != want {
			t.Errorf("%q: %v", pair, got)
		}
	}
}

func TestErrorsNameTheLineAndNoPassword(t *testing.T) {
	for content, want := range map[string]string{
		"a:b\n\nhunter2":                       "line 3",
		"hunter2:":                             "line 1",
		"a:b\r\n:hunter2":                      "line 2",
		"ann hunter2:x":                        "line 1",
		"ann:hunter2\xe9":                      "line 1",
		"ann:" + strings.Repeat("hunter2", 80): "line 1",
		"\n# ann:hunter2\n":                    "names no user",
	} {
		_, err := Load(cachetest.WriteFile(t, content))
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter") {
			t.Errorf("%.30q: %v", content, err)
		}
	}
}

func TestFailedReloadKeepsTheUsers(t *testing.T) {
	path := cachetest.WriteFile(t, "ann:old")
	f, err := Load(path)
	if err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, []byte("ann:new\nbroken"), 0o600); err != nil {
		t.Fatal(err)
	}
	if f.Reload() == nil || !f.Check([]byte("ann"), []byte("old")) || f.Check([]byte("ann"), []byte("new")) {
		t.Error("a broken file took effect")
	}
}

func TestUsersFromTheEnvironment(t *testing.T) {
	t.Setenv(Variable, "ann:first\r\n\n bob : second ")
	f, err := Load(FromVariable)
	if err != nil {
		t.Fatal(err)
	}
	if !f.Check([]byte("ann"), []byte("first")) || !f.Check([]byte("bob"), []byte("second")) || f.Check([]byte("ann"), []byte("second")) {
		t.Error("the wrong users get in")
	}
	t.Setenv(Variable, "")
	if _, err := Load(FromVariable); err == nil {
		t.Error("an empty variable passed for users")
	}
}
