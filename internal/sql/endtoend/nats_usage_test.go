package endtoend

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/cloakroom/cloakroom/internal/sql/service"
)

func TestMistakesInNamesAndLogins(t *testing.T) {
	file := func(text string) string {
		path := filepath.Join(t.TempDir(), "file")
		must(t, os.WriteFile(path, []byte(text), 0o600))
		return path
	}
	nowhere := freeAddress(t)
	edge := func(more ...string) []string { return append([]string{"edge", "--nats", nowhere}, more...) }
	home := func(more ...string) []string {
		return append([]string{"home", "--database", "postgres://" + nowhere, "--state", t.TempDir()}, more...)
	}
	wantFailure(t, 2, "lower-case letters", edge("--app", "shop.*")...)
	wantFailure(t, 2, "lower-case letters", edge("--edge", "a b")...)
	wantFailure(t, 2, "shop twice", edge("--app", "shop", "--app", "blog,shop")...)
	wantFailure(t, 2, "no application", edge("--app", "")...)
	wantFailure(t, 2, "go together", edge("--nats-cert", "x")...)
	wantFailure(t, 2, "one name", home("--app", "shop,blog")...)
	wantFailure(t, 2, "--nats-ca needs --nats", home("--nats-ca", "x")...)
	wantFailure(t, 1, "no such file", edge("--nats-credentials", "alice:hunter2")...)
	wantFailure(t, 1, "one line", edge("--nats-credentials", file("alice\nhunter2"))...)
	wantFailure(t, 1, "--nats-ca", edge("--nats-ca", file("hunter2"))...)
	wantFailure(t, 1, "--nats-cert", edge("--nats-cert", file("hunter2"), "--nats-key", file("hunter2"))...)
	wantFailure(t, 1, "remove one", edge("--nats", "bob:hunter2@"+nowhere, "--nats-credentials", file("alice:hunter2"))...)
}

func TestAnEdgeLogsInFromTheEnvironmentOrAFileForEachApplication(t *testing.T) {
	users := []*server.User{{Username: "shop-east", Password: "hunter2"}, {Username: "other", Password: "hunter2:too"}}
	nats, err := server.NewServer(&server.Options{Host: "127.0.0.1", Port: server.RANDOM_PORT, NoLog: true, NoSigs: true, Users: users})
	must(t, err)
	nats.Start()
	t.Cleanup(nats.Shutdown)
	eventually(t, "NATS listens", func() bool { return nats.Addr() != nil })
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, "shop.login"), []byte("shop-east:hunter2"), 0o600))
	must(t, os.WriteFile(filepath.Join(dir, "blog.login"), []byte("\ufeffother:hunter2:too\r\n"), 0o600))
	t.Setenv(service.CredentialsVariable, "{app}-east:hunter2")
	arguments := []string{"edge", "--nats", nats.Addr().String(), "--app", "shop,blog"}

	fromFiles := startRole(t, append(arguments, "--nats-credentials", filepath.Join(dir, "{app}.login"))...)
	fromFiles.awaitHealth()
	eventually(t, "both log in", func() bool {
		return fromFiles.metric(`nats_connected{app="shop"}`)+fromFiles.metric(`nats_connected{app="blog"}`) == 2
	})

	// NATS has no user blog-east, which must not cost shop its edge.
	fromEnvironment := startRole(t, arguments...)
	fromEnvironment.awaitHealth()
	if fromEnvironment.metric(`nats_connected{app="shop"}`) != 1 || fromEnvironment.metric(`nats_connected{app="blog"}`) != 0 {
		t.Error("the wrong applications are connected")
	}

	refused := startRole(t, "edge", "--nats", nats.Addr().String())
	eventually(t, "the refusal shows", func() bool {
		return strings.Contains(strings.ToLower(refused.get("/healthz")), "authorization violation")
	})
}
