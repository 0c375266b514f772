package store

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/cloakroom/cloakroom/internal/cache/region"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

func lasting(t *testing.T, config Config) Config {
	dir := t.TempDir()
	config.ArenaFile, config.StateDir = filepath.Join(dir, "arena"), filepath.Join(dir, "state")
	return config
}

func statePath(config Config) string { return filepath.Join(config.StateDir, "cache.state") }

func (f fixture) close() {
	f.t.Helper()
	if err := f.Close(); err != nil {
		f.t.Fatalf("Close: %v", err)
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// backUp returns a function that puts the file back as it is now.
func backUp(path string) (restore func()) {
	content := must(os.ReadFile(path))
	return func() { must(0, os.WriteFile(path, content, 0o600)) }
}

func TestRestartKeepsEveryItem(t *testing.T) { onBothIndexes(t, testRestartKeepsEveryItem) }

func testRestartKeepsEveryItem(t *testing.T, ordered bool) {
	forbidNonceReuse(t)
	config := lasting(t, Config{ArenaSize: 4 * mib, TrustedSize: 256 * kib, MaxItemSize: 64 * kib, Ordered: ordered})
	items := map[int]Item{}
	for run := range 20 {
		f := open(t, config)
		if cold := f.ColdStart(); (cold == nil) != (run > 0) {
			t.Fatalf("run %d: %v", run, cold)
		}
		for n, want := range items {
			if got, err := f.Get(keyOf(n), nil); err != nil || !sameItem(got, want) {
				t.Fatalf("run %d, key %d: %v", run, n, err)
			}
		}
		for n := run * 200; n < run*200+400; n++ {
			item := Item{Value: valueOf(run<<16+n, n%90+n%400/399*20_000), Flags: uint32(n), Expiry: f.Deadline(int64(n))}
			if item.CAS = must(f.Set(keyOf(n), item)); item.CAS <= items[n].CAS {
				t.Fatalf("run %d: a CAS went back", run)
			}
			items[n] = item
		}
		f.audit()
		f.close()
	}
}

func TestPendingFlushOutlivesARestart(t *testing.T) {
	config := lasting(t, tiny)
	f := open(t, config)
	f.fill(0, 1, 5)
	f.flush(f.Now() + 10)
	f.close()
	f = open(t, config)
	before := f.count(0, 1, 5)
	if f.time.Add(10); before != 1 || f.count(0, 1, 5) != 0 {
		t.Error("the flush did not happen on time")
	}
}

func TestColdStartsSayWhy(t *testing.T) {
	edit := func(config *Config, change func([]byte) []byte) {
		must(0, os.WriteFile(statePath(*config), change(must(os.ReadFile(statePath(*config)))), 0o600))
	}
	for name, c := range map[string]struct {
		why    string
		change func(t *testing.T, config *Config)
	}{
		"older arena": {"older copy", func(t *testing.T, config *Config) {
			restore := backUp(config.ArenaFile)
			open(t, *config).close()
			restore()
		}},
		"another's arena": {"another server's", func(t *testing.T, config *Config) {
			other := lasting(t, tiny)
			open(t, other).close()
			config.ArenaFile = other.ArenaFile
		}},
		"no arena": {"it is new", func(_ *testing.T, config *Config) { must(0, os.Remove(config.ArenaFile)) }},
		"arena used meanwhile": {"not the one", func(t *testing.T, config *Config) {
			other := *config
			other.StateDir = ""
			open(t, other).close()
		}},
		"used state": {"crashed", func(t *testing.T, config *Config) {
			f := open(t, *config)
			f.Discard()
			f.close()
		}},
		"size":    {"the arena's size was 262144 and is 524288", func(_ *testing.T, config *Config) { config.ArenaSize *= 2 }},
		"index":   {"the index was hash and is tree", func(_ *testing.T, config *Config) { config.Ordered = true }},
		"flipped": {"damaged", func(_ *testing.T, config *Config) { edit(config, func(b []byte) []byte { b[len(b)/2] ^= 1; return b }) }},
		"cut":     {"damaged", func(_ *testing.T, config *Config) { edit(config, func(b []byte) []byte { return b[:len(b)-1] }) }},
		"empty":   {"damaged", func(_ *testing.T, config *Config) { edit(config, func([]byte) []byte { return nil }) }},
		"format": {"format 9", func(_ *testing.T, config *Config) {
			edit(config, func(b []byte) []byte { return bytes.Replace(b, []byte(`"format":1`), []byte(`"format":9`), 1) })
		}},
		"clock": {"behind", func(t *testing.T, config *Config) {
			f := open(t, *config)
			f.time.Add(60)
			f.close()
		}},
	} {
		t.Run(name, func(t *testing.T) {
			config := lasting(t, tiny)
			f := open(t, config)
			f.fill(0, 100, 5)
			f.close()
			c.change(t, &config)
			f = open(t, config)
			if why := f.ColdStart(); why == nil || !strings.Contains(why.Error(), c.why) || f.count(0, 100, 5) > 0 {
				t.Errorf("started with %d items: %v", f.stats().Items, why)
			}
			f.fill(0, 100, 6)
			f.audit()
		})
	}
}

func TestOlderArenaWithAForgedMarkIsNotServed(t *testing.T) {
	config := lasting(t, tiny)
	f := open(t, config)
	f.fill(0, 1000, 5)
	f.close()
	old := must(os.ReadFile(config.ArenaFile))
	f = open(t, config)
	f.fill(0, 1000, 6)
	f.close()
	copy(old, must(os.ReadFile(config.ArenaFile))[:4096])
	must(0, os.WriteFile(config.ArenaFile, old, 0o600))

	f = open(t, config)
	for n := range 1000 {
		if item, err := f.Get(keyOf(n), nil); !errors.Is(err, integrity.ErrTampered) && (n == 0 || !errors.Is(err, ErrNotFound)) {
			t.Fatalf("key %d: %d bytes, %v", n, len(item.Value), err)
		}
	}
}

func TestStartsFromCopiesShareNoNonce(t *testing.T) {
	config := lasting(t, tiny.with(true))
	f := open(t, config)
	f.fill(0, 500, 5)
	f.close()
	restoreArena, restoreState := backUp(config.ArenaFile), backUp(statePath(config))
	forbidNonceReuse(t)
	for size := range 3 {
		restoreArena()
		restoreState()
		f = open(t, config)
		if f.count(0, 500, 5) != 500 {
			t.Fatalf("the copy did not open: %v", f.ColdStart())
		}
		f.fill(0, 1000, size)
		f.close()
	}
}

func TestStateIsPrivateAndNotShared(t *testing.T) {
	config := lasting(t, tiny)
	must(0, os.Mkdir(config.StateDir, 0o755))
	f := open(t, config)
	for what, change := range map[string]func(*Config){
		"another process is using it": func(c *Config) { c.ArenaFile += "2" },
		"another cache is using it":   func(c *Config) { c.StateDir += "2" },
		"needs an arena file":         func(c *Config) { c.ArenaFile = "" },
		"other users may write": func(c *Config) {
			c.StateDir = filepath.Dir(c.ArenaFile)
			must(0, os.Chmod(c.StateDir, 0o777))
		},
	} {
		second := config
		change(&second)
		if _, err := Open(second); err == nil || !strings.Contains(err.Error(), what) {
			t.Errorf("want %q, got %v", what, err)
		}
	}
	f.close()
	if dir, file := must(os.Stat(config.StateDir)).Mode().Perm(), must(os.Stat(statePath(config))).Mode(); dir != 0o700 || file != 0o600 {
		t.Errorf("modes %v and %v", dir, file)
	}
}

func TestWritesRacingWithCloseAreSavedOrRefused(t *testing.T) {
	config := lasting(t, Config{ArenaSize: 64 * mib})
	f := open(t, config)
	var started, writers sync.WaitGroup
	var acknowledged [3]int
	for w := range acknowledged {
		started.Add(1)
		writers.Go(func() {
			for n := w << 20; ; n++ {
				if _, err := f.Set(keyOf(n), Item{Value: valueOf(n, 5)}); errors.Is(err, ErrClosed) {
					return
				}
				if acknowledged[w]++; acknowledged[w] == 500 {
					started.Done()
				}
			}
		})
	}
	started.Wait()
	f.close()
	writers.Wait()
	if _, err := f.Stats(); !errors.Is(err, ErrClosed) || !errors.Is(f.Flush(0), ErrClosed) {
		t.Errorf("a closed store answered: %v", err)
	}
	f = open(t, config)
	for w, count := range acknowledged {
		if held := f.count(w<<20, w<<20+count+1, 5); held != count {
			t.Errorf("%d of %d acknowledged writes were saved", held, count)
		}
	}
}

func TestArenaCutByAFailedStartIsNotResumed(t *testing.T) {
	config := lasting(t, Config{ArenaSize: 2 * mib})
	f := open(t, config)
	f.fill(0, 100, 5)
	f.close()
	arena := must(region.MapArenaFile(config.ArenaFile, mib))
	must(0, arena.Close())
	if f = open(t, config); f.ColdStart() == nil || f.count(0, 100, 5) > 0 {
		t.Error("it resumed")
	}
}

func TestWhichFilesMayBeTheArena(t *testing.T) {
	config := lasting(t, tiny)
	open(t, config).close()
	if unix.Setxattr(config.ArenaFile, "user.test", nil, 0) == nil {
		must(0, os.WriteFile(config.ArenaFile, []byte("tampered with, and then a crash"), 0o600))
		open(t, config).close()
	}
	must(0, os.Symlink(config.ArenaFile+".target", config.ArenaFile+".link"))
	config.ArenaFile += ".link"
	if _, err := Open(config); err == nil || !strings.Contains(err.Error(), "symbolic link") {
		t.Errorf("a link gave %v", err)
	}
}

// Whoever can write the arena can also make it a hole of any size, at no cost.
func TestAHugeHoleDoesNotHoldUpTheStart(t *testing.T) {
	const hole = 8 << 40
	config := lasting(t, tiny)
	file := must(os.Create(config.ArenaFile))
	defer file.Close()
	if _, err := file.WriteAt([]byte("data"), hole); err != nil {
		t.Skipf("this file system has no such holes: %v", err)
	}
	if _, err := Open(config); err == nil || !strings.Contains(err.Error(), "other data") {
		t.Errorf("Open with data behind the hole = %v, want it refused for holding other data", err)
	}
	must(0, file.Truncate(hole))
	open(t, config).close()
}
