package protocol

import (
	"cmp"
	"fmt"
	"math/bits"
	"os"
	"slices"
	"strconv"
	"syscall"

	"github.com/cloakroom/cloakroom/internal/cache/store"
)

type stat struct {
	name  string
	value any
}

// absentStats count the work of parts that this server lacks. Dashboards
// expect them, and zero is the truth.
var absentStats = []string{
	"listen_disabled_num", "time_in_listen_disabled_us", "conn_yields",
	"lru_crawler_running", "lru_crawler_starts", "crawler_reclaimed", "crawler_items_checked",
	"moves_to_cold", "moves_to_warm", "moves_within_lru", "direct_reclaims",
}

// stats returns a group of statistics, or store.ErrNotFound if there is no such group.
func (s *Session) stats(group string) ([]stat, error) {
	switch group {
	case "":
		s.published.set(&s.counts)
		return s.handler.generalStats()
	case "settings":
		return s.handler.settingsStats(), nil
	case "local":
		return s.handler.localStats(), nil
	case "items":
		return nil, nil
	case "slabs":
		return []stat{{"active_slabs", 0}, {"total_malloced", s.store.Config().ArenaSize}}, nil
	case "sizes", "sizes_enable", "sizes_disable":
		return []stat{{"sizes_status", "disabled"}}, nil
	case "conns":
		return []stat{{"conns_status", "disabled"}}, nil
	default:
		return nil, store.ErrNotFound
	}
}

// Figures returns the numbers that the stats command would, by name.
func (h *Handler) Figures() (map[string]float64, error) {
	stats, err := h.generalStats()
	figures := make(map[string]float64, len(stats))
	for _, stat := range stats {
		if n, err := strconv.ParseFloat(fmt.Sprint(stat.value), 64); err == nil {
			figures[stat.name] = n
		}
	}
	return figures, err
}

func (h *Handler) generalStats() ([]stat, error) {
	stored, err := h.store.Stats()
	if err != nil {
		return nil, err
	}
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		return nil, fmt.Errorf("getrusage: %w", err)
	}
	now, totals, connections := h.store.Now(), h.totals(), h.Connections()

	stats := []stat{
		{"pid", os.Getpid()},
		{"uptime", elapsed(h.started, now)},
		{"time", uint64(now)},
		{"version", Version},
		{"pointer_size", bits.UintSize},
		{"rusage_user", seconds(usage.Utime)},
		{"rusage_system", seconds(usage.Stime)},
		{"threads", h.settings.Threads},
		{"accepting_conns", 1},
		{"max_connections", h.settings.MaxConns},
		{"curr_connections", connections},
		{"connection_structures", connections},
		{"cmd_get", totals[getHits] + totals[getMisses]},
		{"cmd_touch", totals[touchHits] + totals[touchMisses]},
	}
	for i, name := range counterNames {
		stats = append(stats, stat{name, totals[i]})
	}
	for _, name := range absentStats {
		stats = append(stats, stat{name, 0})
	}
	return slices.Concat(stats, storeStats(&stored, h.store.Config()), h.localStats()), nil
}

func storeStats(stored *store.Stats, config store.Config) []stat {
	return []stat{
		{"limit_maxbytes", config.ArenaSize},
		{"bytes", stored.Bytes},
		{"curr_items", stored.Items},
		{"total_items", stored.TotalItems},
		{"get_expired", stored.GetExpired},
		{"evictions", stored.Evictions},
		{"reclaimed", stored.Reclaimed},
		{"hash_bytes", stored.IndexBytes},
		{"hash_buckets", stored.Buckets},
		{"relocations", stored.Relocations},
		{"shards", stored.Shards},
		{"integrity_failures", stored.IntegrityFailures},
		{"trusted_bytes", stored.TrustedBytes},
		{"trusted_limit_bytes", config.TrustedSize},
		{"secure_cache_hits", stored.SecureCacheHits},
		{"secure_cache_misses", stored.SecureCacheMisses},
		{"secure_cache_write_backs", stored.SecureCacheWriteBacks},
		{"secure_cache_swapping_shards", stored.SwappingShards},
	}
}

func (h *Handler) settingsStats() []stat {
	config := h.store.Config()
	return []stat{
		{"maxbytes", config.ArenaSize},
		{"maxconns", h.settings.MaxConns},
		{"tcpport", h.settings.Port},
		{"udpport", 0},
		{"inter", cmp.Or(h.settings.Listen, "NULL")},
		{"verbosity", h.verbosity.Load()},
		{"evictions", choose(config.NoEviction, "off", "on")},
		{"domain_socket", cmp.Or(h.settings.Socket, "NULL")},
		{"shutdown_command", yesNo(h.settings.Shutdown != nil)},
		{"num_threads", h.settings.Threads},
		{"detail_enabled", "no"},
		{"cas_enabled", "yes"},
		{"binding_protocol", h.settings.Binding},
		{"auth_enabled_sasl", yesNo(h.settings.Authenticate != nil)},
		{"auth_enabled_ascii", yesNo(h.settings.Authenticate != nil)},
		{"ssl_enabled", yesNo(h.settings.RefreshCerts != nil)},
		{"idle_timeout", int(h.settings.IdleTimeout.Seconds())},
		{"item_size_max", config.MaxItemSize},
		{"maxconns_fast", "yes"},
		{"slab_reassign", "no"},
		{"slab_automove", 0},
		{"flush_enabled", yesNo(!h.settings.DisableFlush)},
		{"dump_enabled", "no"},
		{"track_sizes", "no"},
		{"lru_crawler", "no"},
		{"lru_crawler_sleep", 0},
		{"lru_crawler_tocrawl", 0},
		{"lru_maintainer_thread", "no"},
		{"lru_segmented", "no"},
		{"hot_lru_pct", 0},
		{"warm_lru_pct", 0},
		{"hot_max_factor", "0.00"},
		{"warm_max_factor", "0.00"},
		{"index", choose(config.Ordered, "tree", "hash")},
		{"trusted_limit_bytes", config.TrustedSize},
	}
}

func seconds(t syscall.Timeval) string { return fmt.Sprintf("%d.%06d", t.Sec, t.Usec) }

// elapsed is the seconds from one moment to another, or 0 if that is earlier.
func elapsed(from, to store.Time) uint64 { return uint64(max(from, to) - from) }

func yesNo(condition bool) string { return choose(condition, "yes", "no") }

func choose(condition bool, yes, no string) string {
	if condition {
		return yes
	}
	return no
}
