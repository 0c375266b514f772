package protocol

import (
	"bytes"
	"math"

	"github.com/cloakroom/cloakroom/internal/cache/verb"
)

// maxWords is more than any command takes, a multi-get aside.
const maxWords = 23

// words is a command line of at most maxLine bytes, split at blanks.
type words struct {
	line  []byte
	count int
	spans [maxWords]struct{ start, end uint16 }
}

func (w *words) split(line []byte) {
	w.line = line
	for start, end := nextWord(line, 0); start < end && w.count < maxWords; start, end = nextWord(line, end) {
		w.spans[w.count].start, w.spans[w.count].end = uint16(start), uint16(end)
		w.count++
	}
}

// at returns word i, which is empty if the line has fewer.
func (w *words) at(i int) []byte { return w.line[w.spans[i].start:w.spans[i].end] }

func (w *words) is(i int, text string) bool { return string(w.at(i)) == text }

func (w *words) endsInNoreply() bool { return w.is(w.count-1, "noreply") }

// isQuiet reports whether the command asks to be spared its usual reply. It looks
// at the line itself, since a malformed command may have more words than are kept.
func (w *words) isQuiet() bool {
	afterKey := w.line[max(w.spans[0].end, w.spans[1].end):]
	switch {
	case w.isMeta():
		return bytes.HasSuffix(afterKey, []byte(" q")) || bytes.Contains(afterKey, []byte(" q "))
	case w.is(0, "flush_all"):
		return w.endsInNoreply()
	default:
		return bytes.HasSuffix(bytes.TrimRight(afterKey, " "), []byte(" noreply"))
	}
}

// isMeta reports whether the command is one of those that take the flag q.
func (w *words) isMeta() bool {
	return w.is(0, "mg") || w.is(0, "ms") || w.is(0, "md") || w.is(0, "ma")
}

// announcesValue reports whether the command is one that a value follows, and names its size.
func (w *words) announcesValue() bool {
	switch string(w.at(0)) {
	case "set", "add", "replace", "append", "prepend", "cas":
		return w.count > 4
	case "ms":
		return w.count > 2
	default:
		return false
	}
}

// nextWord finds the first word in text[from:]. It finds an empty one at the
// end of the line, which for memcached is also at a NUL.
func nextWord(text []byte, from int) (start, end int) {
	start = from
	for start < len(text) && text[start] == ' ' {
		start++
	}
	for end = start; end < len(text); end++ {
		if c := text[end]; c <= ' ' && (c == ' ' || c == '\n' || c == 0) {
			break
		}
	}
	return start, end
}

// parseUint32 keeps the low 32 bits of a larger number, as memcached does.
func parseUint32(word []byte) (uint32, bool) {
	n, ok := verb.ParseUint(word)
	return uint32(n), ok
}

// parseExptime keeps the low 32 bits of a larger number, as memcached does.
func parseExptime(word []byte) (int64, bool) {
	n, ok := verb.ParseInt(word)
	return int64(int32(n)), ok
}

// parseSize refuses a large number. To wrap it would run most of a value as commands.
func parseSize(word []byte) (int, bool) {
	n, ok := verb.ParseUint(word)
	return int(n), ok && n <= math.MaxInt32-2
}
