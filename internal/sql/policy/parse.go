package policy

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
)

const (
	noClues  = "no-clues"
	maxLines = 10000
)

// Policy is a parsed file, and is never changed. A nil one is the default.
type Policy struct {
	name, text string
	lines      []line
	blind      bool
	// mappings are those that were learned, by column.
	mappings map[columnID]*Mapping
}

// line sets a level. Empty names stand for any.
type line struct {
	number                int
	schema, table, column string
	setting
}

// Blind reports whether the edge may not even tell tables apart. Every column's
// rule is then Nothing, and all results and all writes must have one same tag.
func (p *Policy) Blind() bool { return p != nil && p.blind }

// Text returns what Parse was given.
func (p *Policy) Text() (name, text string) {
	if p == nil {
		return "", ""
	}
	return p.name, p.text
}

func (p *Policy) errorAt(number int, err error) error {
	return &MistakeError{fmt.Errorf("%s, line %d: %w", p.name, number, err)}
}

// MistakeError is an error in a policy, as opposed to one in reaching the database.
type MistakeError struct{ error }

// Parse reads a policy whose lines end in line feeds. Errors begin with name.
func Parse(name, text string) (*Policy, error) {
	p := &Policy{name: name, text: text}
	seen := map[[3]string]int{}
	for i, text := range strings.Split(text, "\n") {
		l, err := parseLine(text)
		if err == nil && l == nil {
			continue
		}
		if err == nil {
			l.number = i + 1
			err = p.add(*l, seen)
		}
		if err != nil {
			return nil, p.errorAt(i+1, err)
		}
	}
	if len(p.lines) == 0 {
		// A file that is being rewritten must not pass for the default policy.
		return nil, &MistakeError{fmt.Errorf(`%s has no rules; for the default policy, write "* prefixes"`, name)}
	}
	return p, nil
}

func (p *Policy) add(l line, seen map[[3]string]int) error {
	target := [3]string{l.schema, l.table, l.column}
	switch {
	case len(p.lines) > 0 && (p.blind || l.level == noClues):
		return errors.New(noClues + " must be the only rule")
	case seen[target] != 0:
		return fmt.Errorf("line %d already has a rule for this", seen[target])
	case len(p.lines) == maxLines:
		return fmt.Errorf("a policy has at most %d rules", maxLines)
	}
	if l.level == noClues {
		p.blind, l.level = true, Nothing
	}
	seen[target], p.lines = l.number, append(p.lines, l)
	return nil
}

const identifier = `(?:"(?:[^"\x00]|"")+"|[\pL_][\pL\pM\pN_$]*)`

var (
	targetPattern = regexp.MustCompile(`^(?:\*|(?:(` + identifier + `)\.)?(` + identifier + `)\.(` + identifier + `|\*))(?:[\s\pZ#]|$)`)
	comment       = regexp.MustCompile(`#.*`)
)

// parseLine returns nothing for a blank line or a comment.
func parseLine(text string) (_ *line, err error) {
	text = strings.TrimSpace(text)
	switch strings.ToLower(strings.TrimSpace(comment.ReplaceAllString(text, ""))) {
	case "":
		return nil, nil
	case noClues:
		return &line{setting: setting{level: noClues}}, nil
	}
	match := targetPattern.FindStringSubmatch(text)
	if match == nil {
		return nil, errors.New("a rule begins with TABLE.COLUMN, SCHEMA.TABLE.COLUMN, TABLE.* or *, and then a space")
	}
	l := &line{schema: unquote(match[1]), table: unquote(match[2])}
	if match[3] != "*" {
		l.column = unquote(match[3])
	}
	rest := text[len(strings.TrimSuffix(match[0], "#")):]
	if l.setting, err = parseSetting(strings.Fields(comment.ReplaceAllString(rest, ""))); err != nil {
		return nil, err
	}
	if l.column == "" && (l.level == Buckets || l.level == TwoMappings) {
		return nil, fmt.Errorf("%s depends on a column's type, so it takes one column and not *", l.level)
	}
	return l, nil
}

// unquote reads a name as PostgreSQL does, which folds only ASCII letters.
func unquote(name string) string {
	if strings.HasPrefix(name, `"`) {
		return strings.ReplaceAll(name[1:len(name)-1], `""`, `"`)
	}
	return strings.Map(func(r rune) rune {
		if r >= 'A' && r <= 'Z' {
			return r + 'a' - 'A'
		}
		return r
	}, name)
}
