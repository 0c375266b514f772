package statement

import "strings"

type tokenKind byte

const (
	endOfText tokenKind = iota
	// doubtful is whatever PostgreSQL might read otherwise than we do.
	doubtful
	word
	quotedName
	text
	number
	parameter
	operator
	punctuation
)

type token struct {
	kind tokenKind
	text string
}

// is compares with a keyword in lower case, folding only ASCII as PostgreSQL does.
func (t token) is(keyword string) bool {
	return len(t.text) == len(keyword) && strings.EqualFold(t.text, keyword)
}

func (t token) isOneOf(keywords ...string) bool {
	for _, keyword := range keywords {
		if t.is(keyword) {
			return true
		}
	}
	return false
}

// lexer follows PostgreSQL's scan.l for the plain part of the language.
type lexer struct{ rest string }

func isDigit(c byte) bool    { return '0' <= c && c <= '9' }
func isLetter(c byte) bool   { return 'a' <= c|0x20 && c|0x20 <= 'z' || c == '_' || c >= 0x80 }
func isWordPart(c byte) bool { return isLetter(c) || isDigit(c) || c == '$' }
func isOperator(c byte) bool { return strings.IndexByte("+-*/<>=~!@#%^&|`?", c) >= 0 }

func (l *lexer) at(i int) byte {
	if i < len(l.rest) {
		return l.rest[i]
	}
	return 0
}

func (l *lexer) span(from int, belongs func(byte) bool) int {
	for belongs(l.at(from)) {
		from++
	}
	return from
}

func (l *lexer) take(kind tokenKind, size int) token {
	t := token{kind, l.rest[:size]}
	l.rest = l.rest[size:]
	return t
}

func (l *lexer) next() token {
	if !l.skipBlanks() {
		return token{kind: doubtful}
	}
	switch c := l.at(0); {
	case l.rest == "":
		return token{}
	case isLetter(c):
		size := l.span(0, isWordPart)
		if size == 1 && (l.at(1) == '\'' || c|0x20 == 'u' && l.at(1) == '&') {
			return token{kind: doubtful} // E'', B'', X'', N'' and U&
		}
		return l.take(word, size)
	case isDigit(c) || c == '.' && isDigit(l.at(1)):
		return l.numeric(number, l.numberSize())
	case c == '$' && isDigit(l.at(1)):
		return l.numeric(parameter, l.span(1, isDigit))
	case c == '\'':
		return l.quoted(text)
	case c == '"':
		return l.quoted(quotedName)
	case isOperator(c):
		return l.take(operator, l.operatorSize())
	case c == ':' && (l.at(1) == ':' || l.at(1) == '='):
		return l.take(punctuation, 2)
	case strings.IndexByte("(),;.[]:", c) >= 0:
		return l.take(punctuation, 1)
	}
	return token{kind: doubtful}
}

func (l *lexer) skipBlanks() (ok bool) {
	for {
		switch c := l.at(0); {
		case c == ' ' || c == '\t' || c == '\n' || c == '\r' || c == '\f':
			l.rest = l.rest[1:]
		case c == '-' && l.at(1) == '-':
			l.rest = l.rest[l.span(0, func(c byte) bool { return c != '\n' && c != '\r' && c != 0 }):]
		case c == '/' && l.at(1) == '*':
			if !l.skipComment() {
				return false
			}
		default:
			return true
		}
	}
}

func (l *lexer) skipComment() (closed bool) {
	for depth := 0; len(l.rest) >= 2; {
		switch l.rest[:2] {
		case "/*":
			depth, l.rest = depth+1, l.rest[2:]
		case "*/":
			if depth, l.rest = depth-1, l.rest[2:]; depth == 0 {
				return true
			}
		default:
			l.rest = l.rest[1:]
		}
	}
	return false
}

func (l *lexer) numberSize() int {
	size := l.span(0, isDigit)
	if l.at(size) == '.' {
		size = l.span(size+1, isDigit)
	}
	if l.at(size)|0x20 == 'e' {
		digits := size + 1
		if l.at(digits) == '+' || l.at(digits) == '-' {
			digits++
		}
		if isDigit(l.at(digits)) {
			size = l.span(digits, isDigit)
		}
	}
	return size
}

// numeric doubts 0x1F, 1_000 and the like, which versions read differently.
func (l *lexer) numeric(kind tokenKind, size int) token {
	if isWordPart(l.at(size)) || kind == number && l.at(size) == '.' {
		return token{kind: doubtful}
	}
	return l.take(kind, size)
}

// quoted doubts a backslash, whose meaning depends on a setting.
func (l *lexer) quoted(kind tokenKind) token {
	quote := l.at(0)
	for i := 1; i < len(l.rest) && l.rest[i] != '\\'; i++ {
		if l.rest[i] == quote {
			if i++; l.at(i) != quote {
				return l.take(kind, i)
			}
		}
	}
	return token{kind: doubtful}
}

func (l *lexer) operatorSize() int {
	size := 1
	for isOperator(l.at(size)) && !strings.HasPrefix(l.rest[size:], "--") && !strings.HasPrefix(l.rest[size:], "/*") {
		size++
	}
	// "=-" is two operators, but "@-" is one.
	if !strings.ContainsAny(l.rest[:size], "~!@#%^&|`?") {
		for size > 1 && (l.rest[size-1] == '+' || l.rest[size-1] == '-') {
			size--
		}
	}
	return size
}
