package endtoend

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/cloakroom/cloakroom/cache"
	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
	"github.com/cloakroom/cloakroom/internal/cache/direct"
	"github.com/cloakroom/cloakroom/internal/cache/store"
)

func startLocal(t *testing.T, args ...string) (server *cachetest.Server, socket string) {
	t.Helper()
	socket = filepath.Join(t.TempDir(), "local")
	return cachetest.StartServer(t, append(args, "--local", socket)...), socket
}

func enter(t *testing.T, way func(string) (*cache.Cache, error), socket string) *cache.Cache {
	t.Helper()
	c, err := way(socket)
	check(t, err)
	t.Cleanup(func() { c.Close() })
	return c
}

func TestLocalCallersAreCounted(t *testing.T) {
	t.Parallel()
	server, socket := startLocal(t, "--http", "0", "-c", "3")
	c := server.Dial()
	c.Expect("mn|", "MN|")
	callers := []*cache.Cache{enter(t, cache.Connect, socket), enter(t, cache.Connect, socket), enter(t, cache.Attach, socket)}
	_, err := cache.Connect(socket)
	expectText(t, fmt.Sprint(err), "too many open connections")
	server.Dial().Expect("", "ERROR Too many open connections|")

	c.ExpectStats("", map[string]string{
		"local_socket": socket, "ring_connections": "2", "direct_callers": "1", "curr_connections": "3", "rejected_connections": "2",
	})
	url := "http://" + server.AwaitLog(`/healthz" address=(\S+)`)[1]
	expectText(t, fetch(t, url+"/metrics"), "cloakroom_cache_ring_connections 2\n", "cloakroom_cache_direct_callers 1\n")
	for _, caller := range callers {
		check(t, caller.Close())
	}
	cachetest.Eventually(t, "the callers to be gone", func() bool {
		stats := c.Stats("")
		return stats["ring_connections"]+stats["direct_callers"]+stats["curr_connections"] == "001"
	})
	cachetest.StartServer(t).Dial().Expect("stats local|", "END|")
}

func TestLocalHandshakes(t *testing.T) {
	t.Parallel()
	server, socket := startLocal(t)
	instance := server.Dial().Stats("local")["local_instance"]
	if other, _ := startLocal(t); len(instance) != 32 || other.Dial().Stats("local")["local_instance"] == instance {
		t.Errorf("the instance is %q", instance)
	}
	for line, answer := range map[string]string{
		"ring 1 " + instance + "\n":     "OK\n",
		"ring 1 " + instance[1:] + "\n": "ERROR this is another instance of the server\n",
		"ring 1\n":                      "ERROR this is another instance of the server\n",
		"ring 2 -\n":                    "ERROR this server has only version 1 of the ring\n",
		"get k|":                        "ERROR this socket only hands out rings and attachments\n",
	} {
		c := cachetest.Dial(t, socket)
		if c.Send(line); c.Line() != answer {
			t.Errorf("%q is not answered with %q", line, answer)
		}
	}
	silent, endless := cachetest.Dial(t, socket), cachetest.Dial(t, socket)
	endless.Send(strings.Repeat("x", 2000) + "\n")
	if rest := silent.Rest() + endless.Rest(); rest != "" {
		t.Errorf("got %q", rest)
	}

	cachetest.Dial(t, socket).Send("ring")
	if code := server.Stop(syscall.SIGTERM); code != 0 {
		t.Errorf("exit code %d", code)
	}
}

func TestLocalDaemonKeepsDirectWrites(t *testing.T) {
	dir, _ := homeOf(t, "nobody")
	cachetest.Binary(t)
	t.Chdir(dir)
	const line = "-d -p -1 -u nobody --local local --local-user root --arena arena --state state"
	addr, child := startDaemon(t, "pid", line)
	socket := cachetest.Dial(t, addr).Stats("local")["local_socket"]
	if socket != filepath.Join(dir, "local") {
		t.Errorf("the socket is %q", socket)
	}
	check(t, enter(t, cache.Attach, socket).Set(cache.Item{Key: "k", Value: []byte("direct")}))
	check(t, enter(t, cache.Connect, socket).Append(cache.Item{Key: "k", Value: []byte(",ring")}))
	stopDaemon(t, child, "pid")

	addr, _ = startDaemon(t, "pid", line)
	cachetest.Dial(t, addr).Expect("mg k v|", "VA 11|direct,ring|")
}

func TestCallerThatKeepsALock(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	server, socket := startLocal(t, "--arena", dir+"/arena", "--state", dir+"/state")
	caller, err := direct.Attach(socket)
	check(t, err)
	defer caller.Close()
	locked, release := make(chan struct{}), make(chan struct{})
	defer close(release)
	go func() {
		caller.Guard.Enter()
		defer caller.Guard.Leave()
		_, _ = caller.Store.Update([]byte("k"), nil, 0, func(store.Item, bool) (store.Item, store.Change) {
			close(locked)
			<-release
			return store.Item{}, store.Keep
		})
	}()
	<-locked

	busy := fmt.Sprintf("part of the cache is locked by process %d, which seems to be stopped", os.Getpid())
	server.Dial().Expect("get k|set k 0 0 1|v|mg k v|", strings.Repeat("SERVER_ERROR "+busy+"|", 3))
	_, err = enter(t, cache.Connect, socket).Get("k")
	expectText(t, fmt.Sprint(err), busy)

	// A server that sent the caller away first would take its lock, and save.
	if code := server.Stop(syscall.SIGTERM); code != 1 {
		t.Errorf("exit code %d", code)
	}
	expectText(t, server.Log(), "not saved", busy)
}
