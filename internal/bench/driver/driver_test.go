package driver_test

import (
	"context"
	"errors"
	"net"
	"os"
	"testing"
	"time"

	"github.com/bradfitz/gomemcache/memcache"

	"github.com/cloakroom/cloakroom/internal/bench/driver"
	"github.com/cloakroom/cloakroom/internal/bench/workload"
	"github.com/cloakroom/cloakroom/internal/cache/cachetest"
)

var single = driver.Options{Connections: 1, Depth: 1}

func connect(t *testing.T, addr string, data *workload.Dataset, options driver.Options) *driver.Driver {
	t.Helper()
	d, err := driver.Dial(t.Context(), addr, data, options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { d.Close() })
	return d
}

func play(t *testing.T, d *driver.Driver, trace workload.Trace) workload.Tally {
	t.Helper()
	tally, err := d.Run(t.Context(), trace.Cursor(), workload.Count(len(trace)))
	if err != nil {
		t.Fatal(err)
	}
	return tally
}

func stats(t *testing.T, addr string) map[string]uint64 {
	t.Helper()
	stats, err := driver.Stats(t.Context(), addr)
	if err != nil {
		t.Fatal(err)
	}
	return stats
}

func TestTallyAgreesWithMemcached(t *testing.T) {
	for name, test := range map[string]struct {
		data    *workload.Dataset
		options driver.Options
	}{
		"unpipelined":                    {workload.NewDataset(1000, 128), driver.Options{Connections: 16, Depth: 1}},
		"pipelined":                      {workload.NewDataset(1000, 16), driver.Options{Connections: 16, Depth: 32}},
		"batches beyond a socket buffer": {workload.NewDataset(40, 400_000), driver.Options{Connections: 1, Depth: 40}},
	} {
		t.Run(name, func(t *testing.T) {
			addr := cachetest.StartMemcached(t, "-m", "256")
			d, keys := connect(t, addr, test.data, test.options), test.data.Keys()
			play(t, d, workload.SetAll(keys))
			trace := workload.NewDataset(keys, 1).Trace(workload.Mix{Skew: 0.99, ReadPercent: 50}, 1000, 1)
			tally, err := d.Run(t.Context(), trace.Cursor(), workload.For(20*time.Millisecond))
			if err != nil {
				t.Fatal(err)
			}
			seen := stats(t, addr)
			if served := int(seen["get_hits"]+seen["cmd_set"]) - keys; tally.Ops == 0 || tally.Ops != served {
				t.Errorf("counted %d requests; memcached served %d", tally.Ops, served)
			}
			if seen["curr_items"] != uint64(keys) {
				t.Errorf("memcached holds %d items, want %d", seen["curr_items"], keys)
			}
		})
	}
}

func TestFillOnMiss(t *testing.T) {
	addr := cachetest.StartMemcached(t)
	d := connect(t, addr, workload.NewDataset(500, 128), driver.Options{Connections: 2, Depth: 8, FillOnMiss: true})
	trace := workload.NewDataset(500, 1).Trace(workload.Mix{Skew: 0.99, ReadPercent: 100}, 1001, 1)
	cold := play(t, d, trace)
	seen := stats(t, addr)
	if cold.Ops != len(trace) || cold.Misses != int(seen["get_misses"]) || cold.Misses != int(seen["cmd_set"]) {
		t.Errorf("counted %+v; memcached saw %d misses and %d sets", cold, seen["get_misses"], seen["cmd_set"])
	}
	if warm := play(t, d, trace); warm.Misses != 0 {
		t.Errorf("%d misses remain on the second pass", warm.Misses)
	}
}

func TestBadAnswersFailTheRun(t *testing.T) {
	addr := cachetest.StartMemcached(t)
	data := workload.NewDataset(2, 128)
	const altered, absent workload.Key = 0, 1
	value := data.AppendValue(nil, altered)
	value[len(value)-1] ^= 1
	client := memcache.New(addr)
	defer client.Close()
	client.Timeout = time.Minute
	if err := client.Set(&memcache.Item{Key: altered.String(), Value: value}); err != nil {
		t.Fatal(err)
	}
	for key, want := range map[workload.Key]error{altered: workload.ErrWrongReply, absent: workload.ErrMissing} {
		requests := workload.Trace{workload.Get(key)}.Cursor()
		if _, err := connect(t, addr, data, single).Run(t.Context(), requests, workload.Count(1)); !errors.Is(err, want) {
			t.Errorf("get %v: got %v, want %v", key, err, want)
		}
	}
}

func TestSilentServerNeverHangsARun(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	start := func(timeout time.Duration) *driver.Driver {
		options := driver.Options{Connections: 1, Depth: 1, Timeout: timeout}
		return connect(t, listener.Addr().String(), workload.NewDataset(1, 16), options)
	}
	run := func(ctx context.Context, d *driver.Driver) error {
		_, err := d.Run(ctx, workload.SetAll(1).Cursor(), workload.Count(1))
		return err
	}

	if err := run(t.Context(), start(time.Millisecond)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("on a time-out: %v", err)
	}
	canceled, cancel := context.WithCancel(t.Context())
	cancel()
	if err := run(canceled, start(time.Hour)); !errors.Is(err, context.Canceled) {
		t.Errorf("on cancellation: %v", err)
	}
	abandoned := start(time.Hour)
	listener.Close()
	if err := run(t.Context(), abandoned); err == nil {
		t.Error("no error when the server went away")
	}
}

func TestRunDoesNotAllocate(t *testing.T) {
	d := connect(t, cachetest.StartMemcached(t), workload.NewDataset(100, 128), driver.Options{Connections: 4, Depth: 8})
	play(t, d, workload.SetAll(100))
	requests := workload.NewDataset(100, 1).Trace(workload.Mix{Skew: 0.99, ReadPercent: 95}, 1000, 1).Cursor()
	allocations := testing.AllocsPerRun(10, func() {
		if _, err := d.Run(t.Context(), requests, workload.Count(1000)); err != nil {
			t.Fatal(err)
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations in a run", allocations)
	}
}
