package main

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/pflag"
)

// flagValue is a flag that checks its text as it is parsed.
type flagValue[T any] struct {
	value  *T
	kind   string
	parse  func(string) (T, error)
	format func(T) string
}

func (f flagValue[T]) Type() string   { return f.kind }
func (f flagValue[T]) String() string { return f.format(*f.value) }

func (f flagValue[T]) Set(text string) error {
	value, err := f.parse(strings.TrimSpace(text))
	if err == nil {
		*f.value = value
	}
	return err
}

func inRange(value *int, least, most int) pflag.Value {
	return flagValue[int]{value, "number", func(text string) (int, error) {
		n, err := strconv.Atoi(text)
		if err != nil || n < least || n > most {
			return 0, fmt.Errorf("it must be a whole number from %d to %d", least, most)
		}
		return n, nil
	}, strconv.Itoa}
}

// parseSize reads a positive number of units, or of k, m or g (powers of 1024).
func parseSize(text string, unit int64) (int64, error) {
	digits := strings.TrimRight(strings.ToLower(text), "kmgib")
	switch strings.ToLower(text[len(digits):]) {
	case "":
	case "k", "kb", "kib":
		unit = 1 << 10
	case "m", "mb", "mib":
		unit = 1 << 20
	case "g", "gb", "gib":
		unit = 1 << 30
	default:
		digits = ""
	}
	n, err := strconv.ParseUint(digits, 10, 32)
	if err != nil || n == 0 {
		return 0, errors.New("it must be a positive whole number, with k, m or g after it if need be")
	}
	return int64(n) * unit, nil
}

func megabytes(bytes *int64) pflag.Value {
	return flagValue[int64]{
		bytes, "MB",
		func(text string) (int64, error) { return parseSize(text, 1<<20) },
		func(n int64) string { return strconv.FormatInt(n>>20, 10) },
	}
}

func byteSize(bytes *int) pflag.Value {
	return flagValue[int]{bytes, "size", func(text string) (int, error) {
		n, err := parseSize(text, 1)
		return int(n), err
	}, strconv.Itoa}
}

func octalMode(mode *fs.FileMode) pflag.Value {
	return flagValue[fs.FileMode]{mode, "octal", func(text string) (fs.FileMode, error) {
		n, err := strconv.ParseUint(text, 8, 9)
		if err != nil {
			return 0, errors.New("it must be an octal mode, such as 770")
		}
		return fs.FileMode(n), nil
	}, func(m fs.FileMode) string { return strconv.FormatUint(uint64(m), 8) }}
}

func oneOf(value *string, choices ...string) pflag.Value {
	return flagValue[string]{value, strings.Join(choices, "|"), func(text string) (string, error) {
		if !slices.Contains(choices, text) {
			return "", fmt.Errorf("it must be %s", strings.Join(choices, " or "))
		}
		return text, nil
	}, func(text string) string { return text }}
}
