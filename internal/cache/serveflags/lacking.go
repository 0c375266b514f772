package serveflags

import (
	"errors"
	"fmt"

	"github.com/cloakroom/cloakroom/internal/flagvalue"
)

// lackingFlags are memcached's flags for what this server does not have.
var lackingFlags = []struct {
	short, long string
	takesValue  bool
	// refusal is empty for a flag that only tunes.
	refusal string
}{
	{"f", "slab-growth-factor", true, ""},
	{"n", "slab-min-size", true, ""},
	{"L", "enable-largepages", false, ""},
	{"R", "max-reqs-per-event", true, ""},
	{"b", "listen-backlog", true, ""},
	{"N", "napi-ids", true, ""},
	{"", "napi_ids", true, ""},
	{"r", "enable-coredumps", false, ""},
	{"D", "stats-delimiter", true, ""},
	{"C", "disable-cas", false, "CAS is always on, so cas commands that memcached fails would succeed"},
	{"k", "lock-memory", false, "memory is not locked, so keys could reach swap; turn swap off for this service instead"},
	{"e", "memory-file", true, "for a warm restart, use --arena FILE --state DIR"},
}

func (l *Line) defineHidden() {
	for _, flag := range lackingFlags {
		if flag.takesValue {
			l.flags.StringP(flag.long, flag.short, "", "")
		} else {
			l.flags.BoolP(flag.long, flag.short, false, "")
		}
		l.flags.Lookup(flag.long).Hidden = true
	}
	l.flags.VarP(flagvalue.InRange(&l.udpPort, -1, 65535), "udp-port", "U", "")
	l.flags.BoolP("disable-watch", "W", false, "") // watch is always off
	l.flags.BoolVarP(&l.License, "license", "i", false, "")
	for _, name := range []string{"udp-port", "disable-watch", "license"} {
		l.flags.Lookup(name).Hidden = true
	}
}

func (l *Line) checkLacking() (ignored []string, err error) {
	if l.udpPort != 0 {
		return nil, errors.New("-U is refused: there is no UDP, so only -U 0 is taken")
	}
	for _, flag := range lackingFlags {
		name := "-" + flag.short
		if flag.short == "" {
			name = "--" + flag.long
		}
		switch {
		case !l.flags.Changed(flag.long):
		case flag.refusal != "":
			return nil, fmt.Errorf("%s (--%s) is refused: %s", name, flag.long, flag.refusal)
		default:
			ignored = append(ignored, name)
		}
	}
	return ignored, nil
}
