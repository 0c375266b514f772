package endtoend

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/bradfitz/gomemcache/memcache"

	"github.com/cloakroom/cloakroom/cache"
	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
)

// These tests have a real client meet an error in a batch, and then get k0 to k99
// one by one. The value of kN starts with the word old-kN. The scenarios are:
//
//	get    one multi-get of all keys, of which k1 is damaged
//	write  k0 to k9 are set to new-kN, and k1 is damaged
//	large  the same, but k1 is intact and its new value is too large
//	key    a set of a key with a blank, whose value looks like a command
//
// The client prints a line for each result: the key, and then the first word of its
// value, or miss, or error, or unwritten for a write that it knows to have failed.
const (
	batchKeys, writtenKeys = 100, 10
	batchValueSize         = 50_000
)

func batchKey(i int) string { return fmt.Sprint("k", i) }

// batchServer holds the items of a scenario.
func batchServer(t *testing.T, scenario string, args ...string) *cachetest.Server {
	t.Helper()
	arena := filepath.Join(t.TempDir(), "arena")
	server := cachetest.StartServer(t, append(args, "-m", "16", "--arena", arena)...)
	c := server.Dial()
	store := func(i int) { c.Set(batchKey(i), fmt.Sprintf("%-*s", batchValueSize, "old-"+batchKey(i))) }
	for i := range batchKeys {
		store(i)
	}
	if scenario == "get" || scenario == "write" {
		before := readFile(t, arena)
		store(1)
		damageRecord(t, arena, before)
	}
	return server
}

// damageRecord spoils each long stretch of the arena that has changed. That spares
// the index, in which a write changes only a few bytes in a row.
func damageRecord(t *testing.T, arena, before string) {
	t.Helper()
	const stretch = 64
	content, changed := []byte(readFile(t, arena)), 0
	for i := range content {
		if content[i] == before[i] {
			changed = 0
			continue
		}
		changed++
		if changed > stretch {
			content[i] ^= 1
		}
	}
	overwrite(t, arena, content)
}

// judgeBatch requires each result to be the key's own current value, a miss or an error.
func judgeBatch(t *testing.T, server *cachetest.Server, scenario, output string) {
	t.Helper()
	outdated := map[string]bool{}
	for i := range writtenKeys {
		outdated[batchKey(i)] = scenario == "write" || scenario == "large"
	}
	for line := range strings.Lines(output) {
		key, result, _ := strings.Cut(strings.TrimSpace(line), " ")
		switch {
		case result == "unwritten":
			outdated[key] = false
		case result == "miss", result == "error", result == "new-"+key, result == "old-"+key && !outdated[key]:
		default:
			t.Fatalf("get %s = %.100q, want its own current value, a miss or an error", key, result)
		}
	}
	if want := "k99 old-k99\n"; !strings.HasSuffix(output, want) {
		t.Errorf("the client ends with %q, want it to recover and print %q", output[max(0, len(output)-50):], want)
	}
	stats := server.Dial().Stats("")
	if scenario == "key" {
		// The value is a get of k99, which the client itself asks for once.
		if hits, _ := strconv.Atoi(stats["get_hits"]); hits != batchKeys {
			t.Errorf("get_hits is %q, want %d: each key once, and no value run as a command", stats["get_hits"], batchKeys)
		}
		return
	}
	counter := "integrity_failures"
	if scenario == "large" {
		counter = "store_too_large"
	}
	if count, _ := strconv.Atoi(stats[counter]); count == 0 {
		t.Errorf("%s is %q, want the client to have met the error", counter, stats[counter])
	}
}

type batchClient struct {
	program, script string
	probe           []string
	modes           []string
}

var (
	libmemcachedModes = []string{"text", "text-noreply", "text-buffered", "binary", "binary-noreply", "binary-buffered"}

	batchClients = map[string]batchClient{
		"dalli":      {"ruby", "testdata/dalli_batch.rb", []string{"-e", "require 'dalli'"}, []string{"binary"}},
		"pymemcache": {python, "testdata/python_batch.py", []string{"-c", "import pymemcache"}, []string{"text", "text-noreply"}},
		"pylibmc":    {python, "testdata/python_batch.py", []string{"-c", "import pylibmc"}, libmemcachedModes},
		"php":        {"php", "testdata/php_batch.php", []string{"--ri", "memcached"}, libmemcachedModes},
	}
)

// inEachScenario runs test for each mode of the named client, and each scenario.
func inEachScenario(t *testing.T, name string, test func(t *testing.T, scenario string, command func(addr string) []string)) {
	client := batchClients[name]
	cachetest.RequireSuccess(t, client.program, client.probe...)
	for _, mode := range client.modes {
		for _, scenario := range []string{"get", "write", "large", "key"} {
			if scenario == "key" && strings.Contains(mode, "binary") {
				continue // such a key is no error there
			}
			t.Run(mode+"/"+scenario, func(t *testing.T) {
				test(t, scenario, func(addr string) []string {
					return []string{client.program, client.script, addr, name + "-" + mode, scenario}
				})
			})
		}
	}
}

func TestClientsAfterAnErrorInABatch(t *testing.T) {
	t.Parallel()
	for name := range batchClients {
		t.Run(name, func(t *testing.T) {
			inEachScenario(t, name, func(t *testing.T, scenario string, command func(string) []string) {
				var args []string
				if name == "dalli" {
					// Dalli goes wrong only if replies are still to come when it meets the
					// error. A Unix socket holds too few of them for it to get all at once.
					args = []string{"-s", filepath.Join(t.TempDir(), "s")}
				}
				server := batchServer(t, scenario, args...)
				judgeBatch(t, server, scenario, run(t, 0, "env", command(server.Addr)...))
			})
		})
	}
}

func TestThePreloadAfterAnErrorInABatch(t *testing.T) {
	t.Parallel()
	build := t.TempDir()
	check(t, os.CopyFS(build, os.DirFS("../../../libcloakroom")))
	run(t, 0, cachetest.Require(t, "make"), "-B", "-C", build, "libcloakroom-memcached.so")
	preload := "LD_PRELOAD=" + filepath.Join(build, "libcloakroom-memcached.so")
	inEachScenario(t, "pylibmc", func(t *testing.T, scenario string, command func(string) []string) {
		server := batchServer(t, scenario, "--local", filepath.Join(t.TempDir(), "s"))
		judgeBatch(t, server, scenario, run(t, 0, "env", append([]string{preload}, command(server.Addr)...)...))
	})
}

func TestNutcrackerAfterAnErrorInABatch(t *testing.T) {
	t.Parallel()
	inEachScenario(t, "pymemcache", func(t *testing.T, scenario string, command func(string) []string) {
		server := batchServer(t, scenario)
		judgeBatch(t, server, scenario, run(t, 0, "env", command(startNutcracker(t, []*cachetest.Server{server}, false))...))
	})
}

// nutcracker passes on flags of any length, and all its clients share one connection.
func TestOneClientOfNutcrackerCannotChangeAnothersAnswers(t *testing.T) {
	t.Parallel()
	proxy := startNutcracker(t, []*cachetest.Server{batchServer(t, "key")}, false)
	careless := cachetest.Dial(t, proxy)
	careless.Expect("set a 99999999999999999999999 0 9|delete k5|", "CLIENT_ERROR bad command line format|")
	cachetest.Dial(t, proxy).Expect("get k5|", "VALUE k5 0 50000|")
}

func TestADamagedItemCostsOtherClientsOfNutcrackerNothing(t *testing.T) {
	t.Parallel()
	proxy := startNutcracker(t, []*cachetest.Server{batchServer(t, "get")}, false)
	unlucky, reader, writer := cachetest.Dial(t, proxy), cachetest.Dial(t, proxy), cachetest.Dial(t, proxy)
	const rounds = 50
	// Nobody reads until all have sent, so their requests share the proxy's connection.
	for i := range rounds {
		if i == rounds/2 {
			unlucky.Send("get k1|get absent|")
		}
		reader.Send("get absent|")
		writer.Send(fmt.Sprintf("set w%d 0 0 1 noreply|x|", i))
	}
	unlucky.Expect("", "SERVER_ERROR integrity check failed|END|")
	reader.Expect("", strings.Repeat("END|", rounds))
	for i := range rounds {
		writer.Expect(fmt.Sprintf("get w%d|", i), fmt.Sprintf("VALUE w%d 0 1|x|END|", i))
	}
}

func TestDalliWritesAfterAFailedMultiGet(t *testing.T) {
	t.Parallel()
	cachetest.RequireSuccess(t, "ruby", "-e", "require 'dalli'")
	for write, want := range map[string]string{
		`p client.delete('k5')`: "true\n",
		`client.multi { client.set('k5', 'new') }; p client.get('k5')[0, 3]`: "\"new\"\n",
	} {
		script := `client = Dalli::Client.new(ARGV[0], socket_timeout: 20); client.get_multi('k0', 'k1', 'k2'); ` + write
		if got := run(t, 0, "ruby", "-rdalli", "-e", script, batchServer(t, "get").Addr); got != want {
			t.Errorf("%s printed %q, want %q", write, got, want)
		}
	}
}

func TestQuietWritesAfterAMalformedOne(t *testing.T) {
	t.Parallel()
	cachetest.RequireSuccess(t, python, "-c", "import pylibmc, pymemcache")
	for _, malformed := range []string{
		`import pylibmc; client = pylibmc.Client([sys.argv[1]], behaviors={"_noreply": True}); client.set("two words", b"x")`,
		`import pymemcache; client = pymemcache.Client(sys.argv[1]); client.set("a", b"x", flags=-1)`,
	} {
		server := batchServer(t, "key")
		run(t, 0, python, "-c", "import sys; "+malformed+`; client.set("k5", b"new"); client.get("k0")`, server.Addr)
		server.Dial().Expect("mg k5 s|", "HD s3|")
	}
}

func TestGoClientsAfterAnErrorInABatch(t *testing.T) {
	t.Parallel()
	getEach := func(get func(key string) ([]byte, error)) (output string) {
		for i := range batchKeys {
			result := "error"
			if value, err := get(batchKey(i)); err == nil {
				result = strings.TrimSpace(string(value))
			}
			output += batchKey(i) + " " + result + "\n"
		}
		return output
	}
	t.Run("gomemcache", func(t *testing.T) {
		server := batchServer(t, "get")
		client := memcache.New(server.Addr)
		client.Timeout = time.Minute
		defer client.Close()
		var keys []string
		for i := range batchKeys {
			keys = append(keys, batchKey(i))
		}
		if _, err := client.GetMulti(keys); err == nil {
			t.Error("GetMulti of a damaged item succeeded, want an error")
		}
		judgeBatch(t, server, "get", getEach(func(key string) ([]byte, error) {
			item, err := client.Get(key)
			if err != nil {
				return nil, err
			}
			return item.Value, nil
		}))
	})
	t.Run("ring", func(t *testing.T) {
		socket := filepath.Join(t.TempDir(), "s")
		server := batchServer(t, "get", "--local", socket)
		client, err := cache.Connect(socket)
		check(t, err)
		defer client.Close()
		judgeBatch(t, server, "get", getEach(func(key string) ([]byte, error) {
			item, err := client.Get(key)
			return item.Value, err
		}))
	})
}
