package statement

import (
	"math"
	"strconv"
	"strings"
)

// isLiteral picks every string, and the numbers that are compared with something.
// Other numbers may be syntax, as in ORDER BY 1 or varchar(10).
func (s *Statement) isLiteral(i int) bool {
	compares := func(t token) bool { return t.isOneOf("=", "<", ">", "<=", ">=") }
	before := s.token(i - 1)
	return s.tokens[i].kind == text ||
		s.tokens[i].kind == number && (compares(before) || before.isOneOf("between", "and") || compares(s.token(i+1)) && !before.is("-"))
}

func literalOf(t token) Literal {
	if t.kind == text {
		return Literal{Value: strings.ReplaceAll(t.text[1:len(t.text)-1], "''", "'"), Type: typeUnknown}
	}
	return Literal{Value: t.text, Type: numberType(t.text)}
}

func numberType(digits string) uint32 {
	switch n, err := strconv.ParseInt(digits, 10, 64); {
	case err != nil:
		return typeNumeric
	case n > math.MaxInt32:
		return typeInt8
	}
	return typeInt4
}

// shapeOf keeps a constant's type, which decides the operators that it meets.
func shapeOf(t token) string {
	if t.kind == text {
		return "'text"
	}
	// With a minus sign, these two would have a narrower type than without.
	if t.kind != number || strings.HasSuffix(t.text, "2147483648") || strings.HasSuffix(t.text, "9223372036854775808") {
		return t.text
	}
	switch numberType(t.text) {
	case typeInt4:
		return "'int4"
	case typeInt8:
		return "'int8"
	}
	return "'numeric"
}

// Template returns a Read with parameters in place of its literals, and without
// comments. Where the grammar takes no parameter, PostgreSQL will refuse it, and
// the read is not cached.
func (s *Statement) Template() string {
	words, next := make([]string, 0, len(s.tokens)), s.Parameters
	for i, t := range s.tokens {
		if !s.isLiteral(i) {
			words = append(words, t.text)
			continue
		}
		next++
		name := "$" + strconv.Itoa(next)
		if before := s.token(i - 1); t.kind == text && before.isOneOf("date", "time", "timestamp", "timestamptz", "interval", "uuid") {
			words[len(words)-1] = name + "::" + before.text
		} else {
			words = append(words, name)
		}
	}
	return strings.Join(words, " ")
}
