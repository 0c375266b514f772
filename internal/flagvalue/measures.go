package flagvalue

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/cloakroom/cloakroom/internal/bytesize"
)

const megabyte = 1 << 20

// Megabytes is a size in bytes, given in MB unless it has a unit.
func Megabytes(bytes *int64) pflag.Value {
	return checked[int64]{
		bytes, "MB",
		func(text string) (int64, error) { return bytesize.Parse(text, megabyte) },
		func(n int64) string { return strconv.FormatInt(n/megabyte, 10) },
	}
}

// WholeMegabytes is a size that is kept in MB, and may be 0.
func WholeMegabytes(megabytes *int) pflag.Value {
	return checked[int]{megabytes, "MB", func(text string) (int, error) {
		if text == "0" {
			return 0, nil
		}
		bytes, err := bytesize.Parse(text, megabyte)
		if bytes%megabyte != 0 {
			err = errors.New("it must be a whole number of MB")
		}
		return int(bytes / megabyte), err
	}, strconv.Itoa}
}

// ByteSize is a size in bytes, given with or without a unit.
func ByteSize(bytes *int) pflag.Value {
	return checked[int]{bytes, "size", func(text string) (int, error) {
		n, err := bytesize.Parse(text, 1)
		return int(n), err
	}, strconv.Itoa}
}

// Duration is a time in Go's spelling, or a whole number of days, as in 7d.
func Duration(value *time.Duration) pflag.Value {
	return checked[time.Duration]{value, "duration", parseDuration, func(d time.Duration) string {
		if d == 0 {
			return "0" // which the help leaves out
		}
		return d.String()
	}}
}

func parseDuration(text string) (time.Duration, error) {
	if digits, ok := strings.CutSuffix(text, "d"); ok {
		if days, err := strconv.ParseUint(digits, 10, 16); err == nil {
			return time.Duration(days) * 24 * time.Hour, nil
		}
	}
	d, err := time.ParseDuration(text)
	if err != nil || d < 0 {
		return 0, errors.New("it must be a time with its unit, such as 500ms, 90s, 5m, 24h or 7d")
	}
	return d, nil
}

// Percent is a number from 0 to 100, with or without its sign.
func Percent(value *float64) pflag.Value {
	return checked[float64]{value, "percent", func(text string) (float64, error) {
		percent, err := strconv.ParseFloat(strings.TrimSpace(strings.TrimSuffix(text, "%")), 64)
		if err != nil || math.IsNaN(percent) || percent < 0 || percent > 100 {
			return 0, errors.New("it must be from 0 to 100")
		}
		return percent, nil
	}, func(percent float64) string { return fmt.Sprint(percent) }}
}
