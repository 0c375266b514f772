package serveflags

import (
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cloakroom/cloakroom/internal/cache/certs"
)

var tuningOptions = strings.Fields(`
	modern no_modern maxconns_fast no_maxconns_fast track_sizes
	hashpower no_hashexpand hash_algorithm tail_repair_time
	lru_crawler no_lru_crawler lru_crawler_sleep lru_crawler_tocrawl lru_maintainer no_lru_maintainer
	hot_lru_pct warm_lru_pct hot_max_factor warm_max_factor
	slab_reassign no_slab_reassign slab_automove no_slab_automove slab_automove_ratio slab_automove_window
	slab_automove_freeratio slab_sizes slab_chunk_max no_chunked_items
	inline_ascii_resp no_inline_ascii_resp watcher_logbuf_size worker_logbuf_size resp_obj_mem_limit
	no_drop_privileges relaxed_privileges ssl_wbuf_size ssl_session_cache ssl_kernel_tls
	ext_page_size ext_wbuf_size ext_threads ext_io_depth ext_item_size ext_item_age ext_low_ttl
	ext_drop_unread ext_recache_rate ext_compact_under ext_drop_under ext_max_frag ext_max_sleep`)

var refusedOptions = map[string]string{
	"ext_path":           "there is no external storage; to keep items in a file, use --arena FILE with a larger -m",
	"temporary_ttl":      "items with a short life can be evicted like any other",
	"read_buf_mem_limit": "buffers have no common limit; -c and -I bound them",
	"drop_privileges":    "there is no system call filter; use the service manager's",
	"sock_cookie_id":     "sockets are not marked, so firewall rules would miss them",
	"proxy_config":       "there is no proxy",
}

var (
	verifyModes = map[string]tls.ClientAuthType{
		"0": tls.NoClientCert, "1": tls.VerifyClientCertIfGiven,
		// 3 differs from 2 only in a renegotiation, and there is none.
		"2": tls.RequireAndVerifyClientCert, "3": tls.RequireAndVerifyClientCert,
	}
	minVersions = map[string]uint16{
		"2": tls.VersionTLS12, "tlsv1.2": tls.VersionTLS12, "3": tls.VersionTLS13, "tlsv1.3": tls.VersionTLS13,
	}
)

// extended is what the -o options come to.
type extended struct {
	idleTimeout time.Duration
	tls         certs.Policy
	ciphers     bool
	ignored     []string
}

func parseExtended(options []string) (e extended, err error) {
	for _, option := range options {
		name, value, _ := strings.Cut(option, "=")
		if err := e.set(name, value); err != nil {
			return e, fmt.Errorf("-o %s is refused: %w", name, err)
		}
	}
	return e, nil
}

func (e *extended) set(name, value string) error {
	var ok bool
	switch name {
	case "idle_timeout":
		seconds, err := strconv.ParseUint(value, 10, 31)
		e.idleTimeout = time.Duration(seconds) * time.Second
		return require(err == nil, "it takes a number of seconds")
	case "ssl_chain_cert":
		e.tls.Chain = value
	case "ssl_key":
		e.tls.Key = value
	case "ssl_ca_cert":
		e.tls.CA = value
	case "ssl_ciphers":
		e.ciphers = true
	case "ssl_keyformat":
		return require(value == "1" || strings.EqualFold(value, "PEM"), "keys must be in PEM")
	case "ssl_verify_mode":
		e.tls.ClientAuth, ok = verifyModes[value]
		return require(ok, "it takes 0 (no client certificate), 1 (check one if given), or 2 or 3 (require one)")
	case "ssl_min_version":
		e.tls.MinVersion, ok = minVersions[strings.ToLower(value)]
		return require(ok, "it takes 2 (tlsv1.2) or 3 (tlsv1.3); older versions are not spoken")
	default:
		return e.ignore(name, value)
	}
	return require(value != "", "it takes a value, after =")
}

func (e *extended) ignore(name, value string) error {
	noLimit := name == "read_buf_mem_limit" && value == "0"
	if reason, refused := refusedOptions[name]; refused && !noLimit {
		return errors.New(reason)
	}
	e.ignored = append(e.ignored, "-o "+name)
	return require(noLimit || slices.Contains(tuningOptions, name), "there is no such option")
}

// policy returns nil if TLS is off.
func (e *extended) policy(enabled bool) (*certs.Policy, error) {
	switch {
	case !enabled:
		return nil, require(e.tls == certs.Policy{} && !e.ciphers, "-o ssl_* needs -Z; without it, nothing would be encrypted")
	case e.tls.Chain == "":
		return nil, errors.New("-Z needs -o ssl_chain_cert=FILE")
	case e.tls.ClientAuth != tls.NoClientCert && e.tls.CA == "":
		return nil, errors.New("-o ssl_verify_mode needs -o ssl_ca_cert=FILE")
	case e.ciphers && e.tls.MinVersion != tls.VersionTLS13:
		return nil, errors.New("-o ssl_ciphers is refused: OpenSSL's cipher lists cannot be applied; " +
			"-o ssl_min_version=tlsv1.3 allows only strong ciphers")
	case e.ciphers: // the list never applies to TLS 1.3
		e.ignored = append(e.ignored, "-o ssl_ciphers")
	}
	return &e.tls, nil
}

func require(condition bool, otherwise string) error {
	if !condition {
		return errors.New(otherwise)
	}
	return nil
}
