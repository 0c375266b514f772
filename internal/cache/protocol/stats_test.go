package protocol

import (
	"maps"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cloakroom/cloakroom/internal/cache/store"
)

// The names that memcached_exporter reads, and our own.
var promisedStats = map[string]string{
	"": `version uptime time rusage_user rusage_system bytes limit_maxbytes curr_items total_items
		bytes_read bytes_written curr_connections total_connections rejected_connections conn_yields
		listen_disabled_num accepting_conns evictions reclaimed store_too_large store_no_memory
		lru_crawler_starts direct_reclaims crawler_items_checked crawler_reclaimed moves_to_cold
		moves_to_warm moves_within_lru cmd_set cmd_flush cas_badval get_hits get_misses delete_hits
		delete_misses incr_hits incr_misses decr_hits decr_misses cas_hits cas_misses touch_hits touch_misses
		integrity_failures trusted_bytes trusted_limit_bytes secure_cache_hits secure_cache_misses`,
	"settings": `maxconns lru_crawler lru_crawler_sleep lru_crawler_tocrawl lru_maintainer_thread
		hot_lru_pct warm_lru_pct hot_max_factor warm_max_factor`,
	"slabs": "total_malloced",
	"items": "",
	"conns": "",
}

func expectStats(t *testing.T, got, want map[string]string) {
	t.Helper()
	for name, value := range want {
		if got[name] != value {
			t.Errorf("%s is %q, want %q", name, got[name], value)
		}
	}
}

func TestStatNames(t *testing.T) {
	srv := defaultServer(t)
	for group, names := range promisedStats {
		stats := srv.connect().stats(t, group)
		for name := range strings.FieldsSeq(names) {
			if stats[name] == "" {
				t.Errorf("stats %s lacks %s", group, name)
			}
		}
		for name := range maps.Keys(stats) {
			if strings.Contains(name, ":") {
				t.Errorf("%s has a colon, which clients take for a slab class", name)
			}
		}
		answers := parseAnswers(t, srv.connect().send(request{opcode: 0x10, key: group}.String()))
		if len(answers) != len(stats)+1 || answers[len(stats)].body != "" {
			t.Errorf("stats %s: %d packets for %d statistics", group, len(answers), len(stats))
		}
	}
}

func TestSettingsStats(t *testing.T) {
	c := newServer(t, store.Config{ArenaSize: 32 << 20, NoEviction: true},
		Settings{Port: 1234, MaxConns: 7, Listen: "::1", DisableFlush: true, Binding: Text}).connect()
	c.expect(t, "verbosity 9|", "OK|")
	expectStats(t, c.stats(t, "settings"), map[string]string{
		"maxbytes": "33554432", "tcpport": "1234", "maxconns": "7", "inter": "::1", "domain_socket": "NULL",
		"evictions": "off", "flush_enabled": "no", "binding_protocol": "ascii", "verbosity": "2",
	})
}

func TestCountsSpanSessions(t *testing.T) {
	srv := defaultServer(t)
	open, closed, asking := srv.connect(), srv.connect(), srv.connect()
	open.expect(t, "get a|", "END|")
	closed.expect(t, "get a|", "END|")
	closed.session.Close()
	closed.session.Close()
	if line := string(srv.Reject()); line != "ERROR Too many open connections\r\n" {
		t.Errorf("a refused connection gets %q", line)
	}
	srv.clock.Add(5)
	reply := asking.send("get a\r\nstats\r\n")
	expectStats(t, parseStats(t, strings.TrimPrefix(reply, "END\r\n")), map[string]string{
		"cmd_get": "3", "bytes_read": "21", "bytes_written": "15", "uptime": "5",
		"curr_connections": "2", "total_connections": "3", "rejected_connections": "1",
	})

	asking.expect(t, "get a|stats reset|", "END|RESET|")
	open.expect(t, "get a|", "END|")
	open.session.Close()
	expectStats(t, asking.stats(t, ""), map[string]string{"cmd_get": "1", "curr_connections": "1", "total_connections": "0"})
}

func TestConcurrentSessions(t *testing.T) {
	srv := defaultServer(t)
	c := srv.connect()
	c.expect(t, "set n 0 0 1|0|", "STORED|")
	var group sync.WaitGroup
	for range 4 {
		group.Go(func() {
			for range 25 {
				worker := srv.connect()
				worker.send(strings.Repeat("incr n 1\r\n", 10) + "stats\r\n")
				worker.session.Close()
			}
		})
	}
	group.Wait()
	c.expect(t, "mg n v|", "VA 4|1000|")
	expectStats(t, c.stats(t, ""), map[string]string{"incr_hits": "1000", "curr_connections": "1"})
}

func TestLatencyIsSampled(t *testing.T) {
	const sessions, expected = 10, 1000
	samples := 0
	srv := newServer(t, store.Config{}, Settings{ObserveLatency: func(time.Duration) { samples++ }})
	for range sessions {
		srv.connect().send(strings.Repeat("mn\r\n", expected*SampleRate/sessions))
	}
	if samples < expected*3/4 || samples > expected*5/4 {
		t.Errorf("%d samples, want about %d", samples, expected)
	}
}
