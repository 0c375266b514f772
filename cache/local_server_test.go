package cache_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/cloakroom/cloakroom/cache"
	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
)

func TestMain(m *testing.M) { cachetest.Main(m) }

func startLocal(t *testing.T, args ...string) (server *cachetest.Server, socket string) {
	t.Helper()
	socket = filepath.Join(t.TempDir(), "s")
	return cachetest.StartServer(t, append(args, "--local", socket)...), socket
}

type wayIn func(socket string) (*cache.Cache, error)

func (enter wayIn) to(t *testing.T, socket string) *cache.Cache {
	t.Helper()
	c, err := enter(socket)
	want(t, err, nil)
	t.Cleanup(func() { c.Close() })
	return c
}

// open is an opener that starts a server.
func (enter wayIn) open(t *testing.T, o cache.Options) *cache.Cache {
	t.Helper()
	var args []string
	for flag, wanted := range map[string]bool{
		"--index=tree": o.Ordered, "-M": o.DisableEvictions,
		fmt.Sprint("-m", o.Memory>>20): o.Memory != 0, "--arena=" + o.Arena: o.Arena != "",
	} {
		if wanted {
			args = append(args, flag)
		}
	}
	_, socket := startLocal(t, args...)
	return enter.to(t, socket)
}

var connecting, attaching wayIn = cache.Connect, cache.Attach

func TestConnect(t *testing.T) { conforms(t, connecting.open) }
func TestAttach(t *testing.T)  { conforms(t, attaching.open) }

func TestConnectDoesNotAllocate(t *testing.T) {
	doesNotAllocate(t, connecting.open(t, cache.Options{}))
}

func TestAttachDoesNotAllocate(t *testing.T) {
	doesNotAllocate(t, attaching.open(t, cache.Options{}))
}

func TestAllWaysInShareOneStore(t *testing.T) {
	server, socket := startLocal(t, "-B", "ascii")
	ring, direct := connecting.to(t, socket), attaching.to(t, socket)
	server.Dial().Set("k", "socket")
	want(t, ring.Append(item("k", ",ring")), nil)
	want(t, direct.Append(item("k", ",direct")), nil)
	want(t, direct.CompareAndSwap(holds(t, ring, "k", "socket,ring,direct")), nil)
	server.Dial().Expect("mg k v|", "VA 18|socket,ring,direct|")
}

func TestConnectKeepsAnItemThatASwapCannotReplace(t *testing.T) {
	c := connecting.open(t, cache.Options{})
	want(t, c.Set(item("k", "v")), nil)
	swap := holds(t, c, "k", "v")
	swap.Value = make([]byte, 2<<20)
	want(t, c.CompareAndSwap(swap), cache.ErrTooLarge)
	holds(t, c, "k", "v")
}

func TestConnectOutlivesItsServer(t *testing.T) {
	for _, signal := range []os.Signal{syscall.SIGKILL, syscall.SIGTERM} {
		server, socket := startLocal(t)
		c := connecting.to(t, socket)
		want(t, c.Set(item("k", "v")), nil)
		server.Stop(signal)
		_, err := c.Get("k")
		want(t, err, cache.ErrClosed)
		want(t, c.Close(), nil)
	}
}

func TestConnectTakesNoLateReply(t *testing.T) {
	t.Parallel()
	server, socket := startLocal(t)
	c := connecting.to(t, socket)
	want(t, c.Set(item("first", "1")), nil)
	server.Signal(syscall.SIGSTOP)
	cachetest.Eventually(t, "every thread to stop", func() bool {
		threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/stat", server.Pid()))
		for _, thread := range threads {
			if stat, _ := os.ReadFile(thread); !strings.Contains(string(stat), ") T ") {
				return false
			}
		}
		return true
	})
	_, err := c.Get("first")
	want(t, err, os.ErrDeadlineExceeded)
	server.Signal(syscall.SIGCONT)
	stats := server.Dial()
	cachetest.Eventually(t, "the ring to be given up", func() bool { return stats.Stats("local")["ring_connections"] == "0" })
	_, err = c.Get("second")
	want(t, err, cache.ErrClosed)
	holds(t, connecting.to(t, socket), "first", "1")
}

func TestConnectFollowsTheServersRules(t *testing.T) {
	as := func(password string) wayIn {
		return func(socket string) (*cache.Cache, error) { return cache.ConnectAs(socket, "ann", password) }
	}
	_, socket := startLocal(t, "-FX", "--index=tree", "-Y", cachetest.WriteFile(t, "ann:right\n"))
	for _, enter := range []wayIn{connecting, as("wrong")} {
		if _, err := enter(socket); err == nil || !strings.Contains(err.Error(), "password") {
			t.Errorf("got the error %v", err)
		}
	}
	c := as("right").to(t, socket)
	want(t, c.Set(item("k", "v")), nil)
	if c.FlushAll() == nil {
		t.Error("a flush was allowed")
	}
	for key, err := range c.Scan("", "") {
		if err == nil {
			t.Errorf("a scan gave %q", key)
		}
	}
	holds(t, c, "k", "v")

	_, socket = startLocal(t)
	lacks(t, as("not asked for").to(t, socket), "k")
}
