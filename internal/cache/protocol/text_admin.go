package protocol

import (
	"bytes"
	"fmt"
)

const maxVerbosity = 2

// textAdmin runs the commands that name no key. Those that steer parts which
// this server lacks get memcached's answer for a part that is switched off,
// where it has one.
func (s *Session) textAdmin(w *words) {
	switch string(w.at(0)) {
	case "stats":
		s.textStats(w)
	case "flush_all":
		s.textFlush(w)
	case "verbosity":
		s.textVerbosity(w)
	case "version":
		s.reply("VERSION " + Version)
	case "quit":
		s.hungUp = true
	case "shutdown":
		s.textShutdown(w)
	case "refresh_certs":
		s.textRefreshCerts(w)
	case "scan":
		s.textScan(w)
	case "slabs":
		s.decline(w, "CLIENT_ERROR slab reassignment disabled")
	case "lru":
		s.decline(w, "CLIENT_ERROR lru tuning not supported")
	case "lru_crawler":
		s.decline(w, "CLIENT_ERROR lru crawler disabled")
	case "cache_memlimit":
		s.decline(w, "MEMLIMIT_ADJUST_FAILED out of bounds or unable to adjust")
	case "watch":
		s.noreply = w.endsInNoreply()
		s.reply("CLIENT_ERROR watch commands not allowed")
	default:
		// A web page can make a browser post commands here, after a request line.
		if w.count > 1 && bytes.HasPrefix(w.at(w.count-1), []byte("HTTP/")) {
			s.loseTrack()
			return
		}
		s.reply(errUnknown)
	}
}

func (s *Session) decline(w *words, line string) {
	if w.count == 1 {
		line = errUnknown
	}
	s.noreply = w.endsInNoreply()
	s.reply(line)
}

// textShutdown runs: shutdown [graceful]
func (s *Session) textShutdown(w *words) {
	switch shutdown := s.handler.settings.Shutdown; {
	case shutdown == nil:
		s.reply("ERROR: shutdown not enabled")
	case w.count == 1 || (w.count == 2 && w.is(1, "graceful")):
		s.hungUp = true
		shutdown()
	default:
		s.reply("CLIENT_ERROR invalid shutdown mode")
	}
}

// textRefreshCerts runs: refresh_certs [noreply]
func (s *Session) textRefreshCerts(w *words) {
	s.noreply = w.endsInNoreply()
	if refresh := s.handler.settings.RefreshCerts; refresh == nil {
		s.reply("Error TLS not enabled")
	} else {
		s.reply(textReply(refresh(), "OK"))
	}
}

// textFlush runs: flush_all [<delay>] [noreply]
func (s *Session) textFlush(w *words) {
	if w.count > 3 {
		s.reply(errUnknown)
		return
	}
	s.noreply = w.endsInNoreply()
	s.counts[cmdFlush]++
	if s.handler.settings.DisableFlush {
		s.reply("CLIENT_ERROR flush_all not allowed")
		return
	}
	var delay int64
	if w.count == 3 || (w.count == 2 && !s.noreply) {
		var ok bool
		if delay, ok = parseExptime(w.at(1)); !ok {
			s.reply(errExptime)
			return
		}
	}
	s.reply(textReply(s.flush(delay), "OK"))
}

// textVerbosity runs: verbosity <level> [noreply]
func (s *Session) textVerbosity(w *words) {
	if w.count != 2 && w.count != 3 {
		s.reply(errUnknown)
		return
	}
	s.noreply = w.endsInNoreply()
	level, ok := parseUint32(w.at(1))
	if !ok {
		s.reply(errFormat)
		return
	}
	s.handler.verbosity.Store(min(level, maxVerbosity))
	s.reply("OK")
}

func (s *Session) textStats(w *words) {
	switch group := string(w.at(1)); group {
	case "reset":
		s.reply(textReply(s.resetStats(), "RESET"))
	case "cachedump":
		s.reply("CLIENT_ERROR stats cachedump not allowed")
	case "detail":
		s.reply(detailReply(string(w.at(2))))
	default:
		stats, err := s.stats(group)
		if outcomeOf(err) == notFound {
			s.reply(errUnknown)
			return
		}
		for _, stat := range stats {
			s.out = fmt.Appendf(s.out, "STAT %s %v\r\n", stat.name, stat.value)
		}
		s.reply(textReply(err, "END"))
	}
}

// detailReply answers for per-prefix statistics, which are always off.
func detailReply(action string) string {
	switch action {
	case "on":
		return "CLIENT_ERROR stats detail not supported"
	case "off":
		return "OK"
	case "dump":
		return "END"
	default:
		return "CLIENT_ERROR usage: stats detail on|off|dump"
	}
}
