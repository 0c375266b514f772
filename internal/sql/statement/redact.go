package statement

import "strings"

// Redact returns a text that is fit to show: without comments, and with a question
// mark for each constant. A template alone will not do, as it keeps some numbers.
// With names set, quoted names count as constants.
func Redact(sql string, names bool) string {
	var out strings.Builder
	l, before := lexer{sql}, token{}
	for t := l.next(); t.kind != endOfText; before, t = t, l.next() {
		if out.Len() > 0 && !before.isOneOf("(", "[", ".", "::") && !t.isOneOf(")", "[", "]", ".", "::", ",") {
			out.WriteByte(' ')
		}
		switch {
		case t.kind == doubtful:
			return out.String() + "…"
		case t.kind == text || t.kind == number || t.isOneOf("true", "false") || names && t.kind == quotedName:
			out.WriteByte('?')
		default:
			out.WriteString(t.text)
		}
	}
	return out.String()
}
