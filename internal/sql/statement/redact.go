package statement

import "strings"

// skeleton is the words that show a query's shape, where its names are hidden.
var skeleton = strings.Fields(`with select distinct as from join left on where and or not in like between
	is null exists group order by having desc limit offset union case when then else end`)

// Redact returns a text that is fit to show: without comments, and with a question
// mark for each constant. A template alone will not do, as it keeps some numbers.
// With names set, names count as constants, in quotes or not.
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
		case t.kind == text || t.kind == number || t.isOneOf("true", "false") || names && t.mayBeName():
			out.WriteByte('?')
		default:
			out.WriteString(t.text)
		}
	}
	return out.String()
}

func (t token) mayBeName() bool {
	return t.kind == quotedName || t.kind == word && !t.isOneOf(skeleton...)
}
