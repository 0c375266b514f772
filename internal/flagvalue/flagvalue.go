// Package flagvalue has flags that check their text as it is parsed. They ignore
// blanks around it, so "-m 8192" works as one argument, as Helm charts pass it.
package flagvalue

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/pflag"
)

type checked[T any] struct {
	value  *T
	kind   string
	parse  func(string) (T, error)
	format func(T) string
}

func (f checked[T]) Type() string   { return f.kind }
func (f checked[T]) String() string { return f.format(*f.value) }

func (f checked[T]) Set(text string) error {
	value, err := f.parse(strings.TrimSpace(text))
	if err == nil {
		*f.value = value
	}
	return err
}

// InRange is a whole number.
func InRange(value *int, least, most int) pflag.Value {
	return checked[int]{value, "number", func(text string) (int, error) {
		n, err := strconv.Atoi(text)
		if err != nil || n < least || n > most {
			return 0, fmt.Errorf("it must be a whole number from %d to %d", least, most)
		}
		return n, nil
	}, strconv.Itoa}
}

// OctalMode is a file's permissions.
func OctalMode(mode *fs.FileMode) pflag.Value {
	return checked[fs.FileMode]{mode, "octal", func(text string) (fs.FileMode, error) {
		n, err := strconv.ParseUint(text, 8, 9)
		if err != nil {
			return 0, errors.New("it must be an octal mode, such as 770")
		}
		return fs.FileMode(n), nil
	}, func(m fs.FileMode) string { return strconv.FormatUint(uint64(m), 8) }}
}

// OneOf is a word from a list.
func OneOf(value *string, choices ...string) pflag.Value {
	return checked[string]{value, strings.Join(choices, "|"), func(text string) (string, error) {
		if !slices.Contains(choices, text) {
			return "", fmt.Errorf("it must be %s", strings.Join(choices, " or "))
		}
		return text, nil
	}, func(text string) string { return text }}
}

// Parsed is a text as parse returns it.
func Parsed(value *string, parse func(string) (string, error)) pflag.Value {
	return checked[string]{value, "string", parse, func(text string) string { return text }}
}

// Text is any text but an empty one, which mostly comes of an unset shell variable.
func Text(value *string) pflag.Value {
	return Parsed(value, func(text string) (string, error) {
		if text == "" {
			return "", errors.New("it must not be empty")
		}
		return text, nil
	})
}

// List collects the comma-separated words of every use of a flag.
func List(words *[]string) pflag.Value {
	return checked[[]string]{words, "list", func(text string) ([]string, error) {
		all := *words
		for word := range strings.SplitSeq(text, ",") {
			if word = strings.TrimSpace(word); word != "" {
				all = append(all, word)
			}
		}
		return all, nil
	}, func(words []string) string { return strings.Join(words, ",") }}
}
