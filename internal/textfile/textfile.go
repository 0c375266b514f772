// Package textfile reads small files that people type, however their editor saved them.
package textfile

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const maxSize = 1 << 20

// Read returns the text in UTF-8, with a line feed for every kind of line end.
// A byte-order mark may announce UTF-16. Any other encoding is refused, since a
// guess could change a password. Errors never quote the file.
func Read(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close() //nolint:errcheck // it was only read
	raw, err := io.ReadAll(io.LimitReader(file, maxSize+1))
	if err != nil {
		return "", err
	}
	if len(raw) > maxSize {
		return "", fmt.Errorf("%s is larger than 1 MiB; is it the right file?", path)
	}
	decoded, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), raw)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	// Files that were joined have marks in the middle too.
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n", "\ufeff", "").Replace(string(decoded))
	for i, line := range strings.Split(text, "\n") {
		if strings.ContainsRune(line, utf8.RuneError) || strings.ContainsRune(line, 0) {
			return "", fmt.Errorf("%s, line %d: this is not UTF-8 text; save the file as UTF-8", path, i+1)
		}
	}
	return text, nil
}

// Line is a line without the blanks around it.
type Line struct {
	Number int
	Text   string
}

// Lines is Read, split into the lines that are not blank.
func Lines(path string) ([]Line, error) {
	text, err := Read(path)
	return Split(text), err
}

// Split returns the lines of a text that are not blank.
func Split(text string) (lines []Line) {
	for i, line := range strings.Split(text, "\n") {
		if line = strings.TrimSpace(line); line != "" {
			lines = append(lines, Line{i + 1, line})
		}
	}
	return lines
}

// Password reads a file that holds one line. Its errors leave the path out if there
// is no such file, since the password itself may have been given in its place.
func Password(path string) (string, error) {
	lines, err := Lines(path)
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		err = failure.Err
	}
	if err != nil {
		return "", fmt.Errorf("cannot read the password's file: %w", err)
	}
	if len(lines) != 1 {
		return "", fmt.Errorf("%s must hold the password on one line, and nothing else", path)
	}
	return lines[0].Text, nil
}
