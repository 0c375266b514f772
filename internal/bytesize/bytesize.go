// Package bytesize reads and spells sizes. Every unit is a power of 1024.
package bytesize

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// largest leaves room to add two sizes.
const largest = 1<<62 - 1

var units = map[string]int64{
	"b": 1,
	"k": 1 << 10, "kb": 1 << 10, "kib": 1 << 10,
	"m": 1 << 20, "mb": 1 << 20, "mib": 1 << 20,
	"g": 1 << 30, "gb": 1 << 30, "gib": 1 << 30,
	"t": 1 << 40, "tb": 1 << 40, "tib": 1 << 40,
}

// Parse reads a positive whole number with a unit, or else of bareUnit bytes.
func Parse(text string, bareUnit int64) (int64, error) {
	suffix := strings.TrimLeft(text, "0123456789")
	unit := bareUnit
	if suffix != "" {
		unit = units[strings.ToLower(strings.TrimSpace(suffix))]
	}
	n, _ := strconv.ParseInt(strings.TrimSuffix(text, suffix), 10, 64) // 0 if it is no number, and huge if it is too long
	switch {
	case n == 0 || unit == 0:
		return 0, errors.New("it must be a positive whole number, with k, m, g or t after it if need be")
	case n > largest/unit:
		return 0, errors.New("it is too large")
	}
	return n * unit, nil
}

// Format spells a size in the largest unit that fits, from KiB up.
func Format(bytes int64) string {
	size, prefixes := float64(bytes)/1024, "KMGTPE"
	for ; size >= 1023.95; prefixes = prefixes[1:] { // from there it would be rounded to 1024.0
		size /= 1024
	}
	return fmt.Sprintf("%.1f %ciB", size, prefixes[0])
}
