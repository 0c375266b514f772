package store

import (
	"bytes"
	"compress/gzip"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"testing"
)

var writeSamples = flag.Bool("write-samples", false, "save sample caches of the current format, if there are none")

// A sample has two shards, two runs, default sizes where it can, and a value with a body.
func sampleConfig(t *testing.T, ordered bool) Config {
	return lasting(t, Config{ArenaSize: 2 * mib, MaxItemSize: 32 * kib, Ordered: ordered})
}

const sampleKeys = 600

func sampleItem(n int) Item {
	return Item{Value: valueOf(n, n%40+n/(sampleKeys-1)*9000), Flags: uint32(n), Expiry: Time(n%2) * (testEpoch + 1000), CAS: uint64(n + 1)}
}

func sampleFiles(config Config, format int) map[string]string {
	dir := filepath.Join("testdata", fmt.Sprintf("format-%d-%s", format, map[bool]string{false: "hash", true: "tree"}[config.Ordered]))
	return map[string]string{config.ArenaFile: filepath.Join(dir, "arena.gz"), statePath(config): filepath.Join(dir, "cache.state.gz")}
}

func writeSample(t *testing.T, ordered bool) {
	config := sampleConfig(t, ordered)
	for run := range 2 {
		f := open(t, config)
		for n := run * sampleKeys / 2; n < (run+1)*sampleKeys/2; n++ {
			f.set(n, sampleItem(n))
		}
		f.close()
	}
	for live, sample := range sampleFiles(config, LayoutVersion) {
		must(0, os.MkdirAll(filepath.Dir(sample), 0o755))
		file := must(os.OpenFile(sample, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644))
		packer := gzip.NewWriter(file)
		must(packer.Write(must(os.ReadFile(live))))
		must(0, packer.Close())
		must(0, file.Close())
	}
}

// If this fails, a change to the layout needs a new LayoutVersion and a migration.
// The samples of a released format are never written again.
func TestEverySavedFormatOpens(t *testing.T) {
	onBothIndexes(t, func(t *testing.T, ordered bool) {
		if *writeSamples {
			writeSample(t, ordered)
		}
		for format := 1; format <= LayoutVersion; format++ {
			config := sampleConfig(t, ordered)
			must(0, os.Mkdir(config.StateDir, 0o700))
			for live, sample := range sampleFiles(config, format) {
				must(0, os.WriteFile(live, must(io.ReadAll(must(gzip.NewReader(bytes.NewReader(must(os.ReadFile(sample))))))), 0o600))
			}
			f := open(t, config)
			for n := range sampleKeys {
				if item, err := f.Get(keyOf(n), nil); err != nil || !sameItem(item, sampleItem(n)) {
					t.Fatalf("format %d, key %d: %v; %v", format, n, err, f.ColdStart())
				}
			}
			f.audit()
			f.fill(0, 30_000, 100)
			f.audit()
		}
	})
}

// The samples cover one pair of sizes. This holds the division of others still.
func TestLayoutsOfFormat1(t *testing.T) {
	for config, want := range map[*Config]string{
		{}:                      "{4 16773120 524032 32768 26208 104806 2047 {{32 false false false} [{26208 0 74 256} {819 819 0 272} {26 26 0 272} {1 1 0 272}]}}",
		{ArenaSize: 1024 * mib}: "{16 67104768 1048512 65536 104851 209702 2048 {{32 false false false} [{104851 0 119 256} {3277 1767 16 272} {103 103 0 272} {4 4 0 272} {1 1 0 272}]}}",
		{ArenaSize: 64 * mib, TrustedSize: mib, MaxItemSize: 8 * mib}: "{1 67104768 1047552 65536 104851 209510 2048 {{32 false false false} [{104851 0 119 256} {3277 1765 16 272} {103 103 0 272} {4 4 0 272} {1 1 0 272}]}}",
	} {
		if got := fmt.Sprint(must(planLayout(config.withDefaults()))); got != want {
			t.Errorf("%+v is laid out as\n%s", config.settings(), got)
		}
	}
}
