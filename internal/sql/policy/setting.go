package policy

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/canon"
)

const (
	maxPlaceholders = 1 << 20
	maxBloomBits    = 1 << 32
	day             = 24 * time.Hour
	levelList       = "nothing, placeholders, bloom, buckets, two-mappings, hash, prefixes and plain"
)

// setting is a level with its arguments, before the column's type is known.
type setting struct {
	level Level
	size  int64
	// period is the width of a bucket of time.
	period   time.Duration
	share    float64
	from, to string
}

func parseSetting(words []string) (s setting, err error) {
	if len(words) == 0 {
		return s, errors.New("a level is missing; the levels are " + levelList)
	}
	s.level = Level(strings.Replace(strings.ToLower(words[0]), "place-", "place", 1))
	arguments := words[1:]
	switch s.level {
	case Nothing, Hash, Prefixes, Plain:
		if len(arguments) > 0 {
			err = fmt.Errorf("nothing may follow %q but a # comment", s.level)
		}
	case Placeholders:
		if s.size = wholeNumber(arguments, maxPlaceholders); s.size == 0 {
			err = fmt.Errorf(`placeholders takes their number, from 1 to %d, as in "placeholders 16"`, maxPlaceholders)
		}
	case Bloom:
		if s.size = wholeNumber(arguments, maxBloomBits); s.size == 0 {
			err = fmt.Errorf(`bloom takes the filter's bits, from 1 to %d, as in "bloom 4096"`, int64(maxBloomBits))
		}
	case Buckets:
		if s.size, s.period = wholeNumber(arguments, math.MaxInt64), period(arguments); s.size == 0 && s.period == 0 {
			err = errors.New("buckets takes their width: a whole number such as 100, or a time such as 30s, 15m, 6h or 7d")
		}
	case TwoMappings:
		err = s.parseMirror(arguments)
	default:
		err = fmt.Errorf("%.40q is no level; the levels are %s", words[0], levelList)
	}
	return s, err
}

// wholeNumber returns zero unless there is one word, from 1 to most.
func wholeNumber(words []string, most int64) int64 {
	n, err := strconv.ParseInt(strings.Join(words, " "), 10, 64)
	if err != nil || n < 1 || n > most {
		return 0
	}
	return n
}

func period(words []string) time.Duration {
	text := strings.ToLower(strings.Join(words, " "))
	if days, ok := strings.CutSuffix(text, "d"); ok {
		return day * time.Duration(wholeNumber([]string{days}, int64(math.MaxInt64/day)))
	}
	if d, err := time.ParseDuration(text); err == nil && d >= time.Microsecond {
		return d
	}
	return 0
}

func (s *setting) parseMirror(words []string) error {
	if len(words) == 5 && strings.EqualFold(words[1], "from") && strings.EqualFold(words[3], "to") {
		number, marked := strings.CutSuffix(words[0], "%")
		if percent, err := strconv.ParseFloat(number, 64); marked && err == nil && percent > 0 && percent <= 100 {
			s.share, s.from, s.to = percent/100, words[2], words[4]
			return nil
		}
	}
	return errors.New(`two-mappings takes a share above 0% and up to 100%, and the values' range, as in "two-mappings 30% from 1 to 100"`)
}

// rule fits the setting to a column.
func (s setting) rule(family canon.Family) (*Rule, error) {
	r := &Rule{Level: s.level, Size: s.size}
	switch {
	case s.level != Buckets && s.level != TwoMappings:
	case !family.Ordered():
		return nil, fmt.Errorf("%s needs a column of integers, dates or timestamps", s.level)
	case s.level == TwoMappings:
		low, lowOK := ordinal(family, s.from)
		high, highOK := ordinal(family, s.to)
		if !lowOK || !highOK {
			return nil, errors.New("the range must be of the column's type: whole numbers, or dates such as 2030-12-31")
		} else if low >= high {
			return nil, errors.New("the range must go from a lesser value to a greater one")
		}
		r.Mirror = OrderOptimal(low, high, s.share)
	case family == canon.Integer && s.period != 0:
		return nil, errors.New("the column has integers, so a bucket's width is a whole number")
	case family == canon.Date && (s.period == 0 || s.period%day != 0):
		return nil, errors.New("the column has dates, so a bucket's width is in days, such as 7d")
	case family == canon.Date:
		r.Size = int64(s.period / day)
	case family != canon.Integer && s.period == 0:
		return nil, errors.New("the column has timestamps, so a bucket's width is a time, such as 15m or 7d")
	case family != canon.Integer:
		r.Size = s.period.Microseconds()
	}
	return r, nil
}

// ordinal takes a time without a zone to be in UTC.
func ordinal(family canon.Family, text string) (n int64, ok bool) {
	for _, suffix := range []string{"", "Z", "T00:00:00Z"} {
		if n, ok = family.Ordinal(canon.Value{Data: []byte(text + suffix)}); ok {
			break
		}
	}
	return n, ok
}
