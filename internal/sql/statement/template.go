package statement

import (
	"math"
	"strconv"
	"strings"
)

// maxArguments is the most that a function takes, which a template must fit in.
const maxArguments = 100

// isLiteral picks every string, and the numbers that are compared with something
// or count rows. Other numbers may be syntax, as in ORDER BY 1 or varchar(10).
func (s *Statement) isLiteral(i int) bool {
	if s.tokens[i].kind != number {
		return s.tokens[i].kind == text
	}
	compares := func(t token) bool { return t.isOneOf("=", "<", ">", "<=", ">=") }
	before := s.token(i - 1)
	return compares(before) || before.isOneOf("between", "and") || compares(s.token(i+1)) && !before.is("-") ||
		s.fewConstants && before.isOneOf("limit", "offset", "first", "next") || !s.keepsLists && s.isListed(i)
}

// mayBeSyntax finds the numbers whose value decides a plan: a column's position, which
// needs a clause that sorts or groups, and the size in a cast, which may or may not
// change a column's values. Brackets and minus signs around those mean nothing.
func (s *Statement) mayBeSyntax(i int, sorts bool) bool {
	for s.token(i-1).isOneOf("(", "-") {
		i--
	}
	before := s.token(i - 1)
	before.text = strings.Trim(before.text, `"`)
	return before.isOneOf("varchar", "varying", "timestamp", "timestamptz") ||
		sorts && before.isOneOf("by", ",", "on", "all", "distinct", "rollup", "cube", "sets")
}

// isListed finds the numbers of IN (1, 2) and ARRAY[1, 2].
func (s *Statement) isListed(i int) bool {
	for s.token(i-1).is(",") && s.token(i-2).kind == number {
		i -= 2
	}
	return s.opensList(i - 1)
}

func (s *Statement) opensList(i int) bool {
	return s.token(i).is("(") && s.token(i-1).is("in") || s.token(i).is("[") && s.token(i-1).is("array")
}

// mayGroupByList finds a list that may repeat an earlier one, as GROUP BY needs it to.
// With parameters, PostgreSQL would take the two for different expressions.
func (s *Statement) mayGroupByList() bool {
	var listed, sorts bool
	for i, t := range s.tokens {
		if sorts = sorts || t.is("by"); t.kind == punctuation && s.opensList(i) {
			if listed && sorts {
				return true
			}
			listed = true
		}
	}
	return false
}

func (s *Statement) countConstants() (count int) {
	for _, t := range s.tokens {
		if t.kind == text || t.kind == number || t.kind == parameter {
			count++
		}
	}
	return count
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
