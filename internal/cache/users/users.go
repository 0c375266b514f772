// Package users checks credentials against a file of user:password lines.
package users

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync/atomic"
	"unicode"

	"github.com/cloakroom/cloakroom/internal/textfile"
)

// maxLine keeps every entry within what the protocols take from a stranger.
const maxLine = 500

const (
	// Variable may hold what a file of users would.
	Variable = "CLOAKROOM_USERS"
	// FromVariable stands for it in place of a path.
	FromVariable = "$" + Variable
)

// File is safe for concurrent use.
type File struct {
	path    string
	entries atomic.Pointer[[]entry]
}

// entry holds digests, so that a comparison shows nothing of the lengths either.
type entry [2 * sha256.Size]byte

func newEntry(user, password []byte) entry {
	userDigest, passwordDigest := sha256.Sum256(user), sha256.Sum256(password)
	return entry(append(userDigest[:], passwordDigest[:]...))
}

// Load reads the file at path.
func Load(path string) (*File, error) {
	f := &File{path: path}
	if err := f.Reload(); err != nil {
		return nil, err
	}
	return f, nil
}

// Reload reads the file again. If that fails, the users stay as they were.
func (f *File) Reload() error {
	lines, err := f.lines()
	if err != nil {
		return fmt.Errorf("cannot read the users: %w", err)
	}
	var entries []entry
	for _, line := range lines {
		if strings.HasPrefix(line.Text, "#") {
			continue
		}
		e, err := parse(line.Text)
		if err != nil {
			return fmt.Errorf("%s, line %d: %w", f.path, line.Number, err)
		}
		entries = append(entries, e)
	}
	if len(entries) == 0 {
		return fmt.Errorf("%s names no user; add a line of the form user:password", f.path)
	}
	f.entries.Store(&entries)
	return nil
}

func (f *File) lines() ([]textfile.Line, error) {
	if f.path == FromVariable {
		return textfile.Split(os.Getenv(Variable)), nil
	}
	return textfile.Lines(f.path)
}

// parse quotes nothing, as any part of a mistyped line may be the password.
func parse(line string) (entry, error) {
	user, password, _ := strings.Cut(line, ":")
	user, password = strings.TrimSpace(user), strings.TrimSpace(password)
	switch {
	case user == "" || password == "":
		return entry{}, errors.New("it must have the form user:password, with neither empty")
	case strings.ContainsFunc(user, unicode.IsSpace):
		return entry{}, errors.New("a user's name cannot hold a blank")
	case len(line) > maxLine:
		return entry{}, fmt.Errorf("it is longer than %d bytes", maxLine)
	}
	return newEntry([]byte(user), []byte(password)), nil
}

// Check takes the same time whichever entry matches, and however nearly.
func (f *File) Check(user, password []byte) bool {
	given, matched := newEntry(user, password), 0
	for _, e := range *f.entries.Load() {
		matched |= subtle.ConstantTimeCompare(given[:], e[:])
	}
	return matched == 1
}
