package endtoend

import (
	"bytes"
	"errors"
	"net"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/bradfitz/gomemcache/memcache"

	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
)

// Debian's Python modules are for Debian's Python, whatever is first on PATH.
const python = "/usr/bin/python3"

func onTCPAndUnix(t *testing.T, test func(t *testing.T, addr string)) {
	t.Run("tcp", func(t *testing.T) { test(t, cachetest.StartServer(t).Addr) })
	t.Run("unix", func(t *testing.T) { test(t, cachetest.StartServer(t, "-s", filepath.Join(t.TempDir(), "s")).Addr) })
}

func TestMemccapable(t *testing.T) {
	t.Parallel()
	memccapable := cachetest.Require(t, "memccapable")
	for _, index := range []string{"hash", "tree"} {
		server := cachetest.StartServer(t, "--index", index)
		server.Dial().ExpectStats("settings", map[string]string{"index": index})
		host, port, err := net.SplitHostPort(server.Addr)
		check(t, err)
		output := run(t, 0, memccapable, "-h", host, "-p", port, "-t", "20")
		if passed := strings.Count(output, "[pass]"); passed != 54 {
			t.Errorf("%s: %d of 54 passed:\n%s", index, passed, output)
		}
	}
}

func TestGomemcache(t *testing.T) {
	t.Parallel()
	onTCPAndUnix(t, func(t *testing.T, addr string) {
		expect := func(err, want error) {
			t.Helper()
			if !errors.Is(err, want) {
				t.Fatalf("got %v, want %v", err, want)
			}
		}
		c := memcache.New(addr)
		c.Timeout = time.Minute
		defer c.Close()
		large := bytes.Repeat([]byte("\x00\r\nEND\r\n"), 100_000)
		expect(c.Set(&memcache.Item{Key: "large", Value: large, Flags: 7}), nil)
		expect(c.Add(&memcache.Item{Key: "large"}), memcache.ErrNotStored)
		expect(c.Add(&memcache.Item{Key: "n", Value: []byte("4")}), nil)
		expect(c.Append(&memcache.Item{Key: "n", Value: []byte("0")}), nil)
		stale, err := c.Get("n")
		expect(err, nil)
		_, err = c.Increment("n", 2)
		expect(err, nil)
		expect(c.CompareAndSwap(stale), memcache.ErrCASConflict)

		items, err := c.GetMulti([]string{"large", "absent", "n"})
		expect(err, nil)
		if len(items) != 2 || !bytes.Equal(items["large"].Value, large) || items["large"].Flags != 7 || string(items["n"].Value) != "42" {
			t.Fatalf("got %.100v", items)
		}
		expect(c.CompareAndSwap(items["n"]), nil)
		expect(c.Touch("n", -1), nil)
		expect(c.Delete("n"), memcache.ErrCacheMiss)
		expect(c.FlushAll(), nil)
		expect(c.Delete("large"), memcache.ErrCacheMiss)
	})
}

func TestPymemcache(t *testing.T) {
	t.Parallel()
	cachetest.RequireSuccess(t, python, "-c", "import pymemcache")
	onTCPAndUnix(t, func(t *testing.T, addr string) {
		expectText(t, run(t, 0, python, "testdata/pymemcache_client.py", addr), "all passed")
	})
}

func TestLibmemcachedClients(t *testing.T) {
	t.Parallel()
	for name, client := range map[string]struct {
		program, script string
		probe           []string
	}{
		"pylibmc": {python, "testdata/pylibmc_client.py", []string{"-c", "import pylibmc"}},
		"php":     {"php", "testdata/php_client.php", []string{"--ri", "memcached"}},
	} {
		for _, mode := range []string{"text", "binary", "sasl"} {
			t.Run(name+"/"+mode, func(t *testing.T) {
				cachetest.RequireSuccess(t, client.program, client.probe...)
				var args []string
				if mode == "sasl" {
					args = []string{"-S", "-Y", cachetest.WriteFile(t, usersFile)}
				}
				expectText(t, run(t, 0, client.program, client.script, cachetest.StartServer(t, args...).Addr, mode), "all passed")
			})
		}
	}
}

func TestBenchmarkRunsAgainstTheServer(t *testing.T) {
	t.Parallel()
	server := cachetest.StartServer(t)
	// With a key count of its own the run has no target, so speed decides nothing.
	output := cloakroom(t, 0, "bench cache tcp --keys 1000 --rounds 1 --duration 10ms --warmup 0 --server "+
		server.Addr+" --peer "+cachetest.StartMemcached(t))
	expectText(t, output, "16 connections")
	if stats := server.Dial().Stats(""); stats["curr_items"] != "1000" || stats["get_hits"] == "0" {
		t.Errorf("it left %s items, after %s hits", stats["curr_items"], stats["get_hits"])
	}
}
