package child_test

import (
	"net"
	"strings"
	"testing"

	"github.com/cloakroom/cloakroom/internal/bench/child"
	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
)

func TestServerListensUntilStopped(t *testing.T) {
	// Memcached ignores -u unless it is root.
	server, err := child.Start(t.Context(), []string{cachetest.Require(t, "memcached"), "-u", "root"})
	if err != nil {
		t.Fatal(err)
	}
	conn, dialErr := net.Dial("tcp", server.Addr)
	if err := server.Stop(); err != nil || dialErr != nil {
		t.Fatalf("dial: %v; stop: %v", dialErr, err)
	}
	defer conn.Close()
	if _, err := conn.Read(make([]byte, 1)); err == nil {
		t.Error("the connection outlived the server")
	}
}

func TestFailedStartShowsTheServersWords(t *testing.T) {
	_, err := child.Start(t.Context(), []string{"sh", "-c", "echo out of $((1 + 1)) things >&2; exit 1", "sh"})
	if err == nil || !strings.Contains(err.Error(), "out of 2 things") {
		t.Errorf("got %v", err)
	}
}
