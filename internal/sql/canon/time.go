package canon

import (
	"bytes"
	"regexp"
	"time"
)

// isoTime is what reads the same under every DateStyle, with nothing to round.
var isoTime = regexp.MustCompile(`^(\d{4}-\d\d-\d\d)(?:[ T](\d\d:\d\d:\d\d(?:\.\d{1,6})?)(Z|[+-]\d\d(?::\d\d)?)?)?$`)

// origin is where PostgreSQL's binary formats count from.
var origin = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)

func (f Family) parseTime(text string) (n int64, ok bool) {
	parts := isoTime.FindStringSubmatch(text)
	if parts == nil {
		return 0, false
	}
	day, clock, zone := parts[1], parts[2], parts[3]
	if f == Date && clock != "" || (f == TimestampTZ) != (zone != "") {
		return 0, false
	}
	if clock == "" {
		clock = "00:00:00"
	}
	switch len(zone) {
	case 0:
		zone = "Z"
	case len("+00"):
		zone += ":00"
	}
	t, err := time.Parse(time.RFC3339Nano, day+"T"+clock+zone)
	if f == Date {
		return (t.Unix() - origin.Unix()) / (24 * 60 * 60), err == nil
	}
	return t.UnixMicro() - origin.UnixMicro(), err == nil
}

// ReadsClock reports whether a date or time, or an array or range of them, may
// mean something else later.
func ReadsClock(v Value) bool {
	if v.Binary {
		return false
	}
	// Arrays and ranges drop quotes and backslashes, even inside a word.
	plain := bytes.Map(func(r rune) rune {
		if r == '"' || r == '\\' {
			return -1
		}
		return r
	}, bytes.ToLower(v.Data))
	for _, word := range []string{"now", "today", "tomorrow", "yesterday"} {
		if bytes.Contains(plain, []byte(word)) {
			return true
		}
	}
	return false
}
