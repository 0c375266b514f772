package verb

import "math"

// ParseUint reads an unsigned number as memcached does, in counters and in
// commands: white space, a sign, digits, and then the end, white space or a NUL,
// after which anything may follow.
func ParseUint(text []byte) (n uint64, ok bool) {
	n, negative, ok := parseDecimal(text)
	return n, ok && (!negative || n == 0)
}

// ParseInt is ParseUint for a signed number.
func ParseInt(text []byte) (n int64, ok bool) {
	magnitude, negative, ok := parseDecimal(text)
	if negative {
		return -int64(magnitude), ok && magnitude <= -math.MinInt64
	}
	return int64(magnitude), ok && magnitude <= math.MaxInt64
}

func parseDecimal(text []byte) (magnitude uint64, negative, ok bool) {
	i := 0
	for i < len(text) && isSpace(text[i]) {
		i++
	}
	if i < len(text) && (text[i] == '+' || text[i] == '-') {
		negative = text[i] == '-'
		i++
	}
	first := i
	for ; i < len(text) && text[i]-'0' <= 9; i++ {
		digit := uint64(text[i] - '0')
		if magnitude > math.MaxUint64/10 || magnitude*10 > math.MaxUint64-digit {
			return 0, false, false
		}
		magnitude = magnitude*10 + digit
	}
	ended := i == len(text) || isSpace(text[i]) || text[i] == 0
	return magnitude, negative, i > first && ended
}

func isSpace(c byte) bool { return c == ' ' || ('\t' <= c && c <= '\r') }
