// Package statement sorts SQL text by what it may do, and splits a read into a
// shape and its literals. It only knows tokens: what a read means is left to
// PostgreSQL's own parser, at home.
package statement

import (
	"slices"
	"strconv"
)

// Kind says what a statement may do.
type Kind byte

const (
	// Other may write, and may change the session in any way.
	Other Kind = iota
	// Read is one query with no visible write in it. Its plan says the rest.
	Read
	// Inert changes neither data nor settings: SHOW, a plain BEGIN, nothing.
	Inert
	// Setting changes settings, but no data.
	Setting
	// Ending ends all or part of a transaction, which may undo settings.
	Ending
)

// The object identifiers of the types that a literal has before it is coerced.
const (
	typeUnknown = 0
	typeInt8    = 20
	typeInt4    = 23
	typeNumeric = 1700
)

const maxParameters = 1000

// Literal is a constant that the template has as a parameter.
type Literal struct {
	Value string
	// Type is zero for a string, whose type PostgreSQL infers.
	Type uint32
}

// Statement is what the text alone tells.
type Statement struct {
	Kind Kind
	// Begins is set for a statement that opens a transaction block.
	Begins bool
	// Calls is set if a Read names a function that is not a familiar one.
	Calls bool
	// Shape is the same for reads that differ only in layout and constants.
	Shape []byte
	// Parameters is the highest $n in the text. The literals are numbered after it.
	Parameters int
	Literals   []Literal

	tokens []token
	// fewConstants is set if all of them could be parameters.
	fewConstants bool
	// keepsLists is set if the numbers of lists must stay in the text.
	keepsLists bool
}

// Parse reuses the statement's memory for another text.
func (s *Statement) Parse(sql string) {
	*s = Statement{Shape: s.Shape[:0], Literals: s.Literals[:0], tokens: s.tokens[:0]}
	l, ended := lexer{sql}, false
	for t := l.next(); t.kind != endOfText; t = l.next() {
		switch {
		case t.text == ";":
			ended = true
		case t.kind == doubtful || ended:
			return
		case len(s.tokens) == 0 && t.isOneOf("insert", "update", "delete"):
			return
		default:
			s.tokens = append(s.tokens, t)
		}
	}
	if s.Kind = s.classify(); s.Kind == Read && !s.split() {
		s.Kind = Other
	}
}

// Clone returns a copy to keep, on which Template does not work.
func (s *Statement) Clone() Statement {
	return Statement{Kind: s.Kind, Calls: s.Calls, Shape: slices.Clone(s.Shape), Parameters: s.Parameters, Literals: slices.Clone(s.Literals)}
}

func (s *Statement) token(i int) token {
	if i < 0 || i >= len(s.tokens) {
		return token{}
	}
	return s.tokens[i]
}

func (s *Statement) classify() Kind {
	switch first := s.token(0); {
	case first.isOneOf("select", "with", "values", "table", "("):
		return Read
	case first.kind == endOfText || first.is("show"):
		return Inert
	case first.isOneOf("begin", "start"):
		s.Begins = true
		if slices.ContainsFunc(s.tokens, func(t token) bool { return t.is("isolation") }) {
			return Setting
		}
		return Inert
	case first.isOneOf("set", "reset"):
		return Setting
	case first.isOneOf("commit", "end", "rollback", "abort", "savepoint", "release") && !s.token(1).is("prepared"):
		return Ending
	}
	return Other
}

func (s *Statement) split() (ok bool) {
	s.fewConstants = len(s.tokens) <= maxArguments || s.countConstants() <= maxArguments
	s.keepsLists = !s.fewConstants || s.mayGroupByList()
	sorts := false
	for i, t := range s.tokens {
		before := s.token(i - 1)
		switch {
		case t.kind == word && t.isOneOf("into", "update", "delete") || t.is("share") && before.isOneOf("for", "key"):
			return false
		case t.is("null") && (before.is("=") || s.token(i+1).is("=")):
			return false // transform_null_equals acts when the text is parsed
		case t.kind == text && before.kind == text:
			return false // one string, continued on the next line
		case t.kind == parameter:
			n, err := strconv.Atoi(t.text[1:])
			if err != nil {
				return false
			}
			s.Parameters = max(s.Parameters, n)
		case t.text == "(" && (before.kind == quotedName || before.kind == word && !familiar(before)):
			s.Calls = true
		}
		sorts = sorts || t.is("by") || t.is("on") && before.is("distinct")
		shape := shapeOf(t)
		if s.isLiteral(i) {
			s.Literals = append(s.Literals, literalOf(t))
		} else if t.kind == number && s.mayBeSyntax(i, sorts) {
			shape = t.text
		}
		s.Shape = append(append(s.Shape, shape...), ' ')
	}
	return s.Parameters <= maxParameters-len(s.Literals)
}

func familiar(name token) bool {
	return name.isOneOf("select", "from", "join", "on", "using", "where", "and", "or", "not", "in", "any", "all", "exists",
		"as", "by", "having", "over", "filter", "values", "union", "when", "then", "else", "cast", "coalesce", "nullif",
		"count", "sum", "min", "max", "avg", "lower", "upper", "now")
}
