//go:build linux

package demo

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/cloakroom/cloakroom/internal/integrity"
)

// These do not match integrity.ErrTampered, whose exit code says that tampering was detected.
var (
	errUnnoticed = errors.New("an attack went unnoticed")
	errExposed   = errors.New("the untrusted side can read the data")
	errWrong     = errors.New("a read did not return what was written")
)

const (
	textWidth   = 68
	sampleBytes = 20
)

type step func(context.Context) error

// stage tells the story, and keeps the score.
type stage struct {
	out io.Writer
	// lost is the first error in writing to out.
	lost   error
	caught int
}

func (s *stage) play(ctx context.Context, steps ...step) error {
	for _, step := range steps {
		if err := cmp.Or(ctx.Err(), s.lost); err != nil {
			return fmt.Errorf("the demo was cut short: %w", err)
		}
		if err := step(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (s *stage) say(line string) {
	_, err := fmt.Fprintln(s.out, line)
	s.lost = cmp.Or(s.lost, err)
}

func (s *stage) heading(title string) { s.say("\n" + title) }

// tell puts who acts, or a verdict, in the margin of a wrapped text.
func (s *stage) tell(margin, format string, args ...any) {
	line := ""
	for word := range strings.FieldsSeq(fmt.Sprintf(format, args...)) {
		if line != "" && len(line)+len(word) >= textWidth {
			s.say(fmt.Sprintf("  %-9s%s", margin, line))
			margin, line = "", ""
		}
		line += " " + word
	}
	s.say(fmt.Sprintf("  %-9s%s", margin, line))
}

// search looks for secrets in all that the untrusted side holds.
func (s *stage) search(held []byte, secrets ...string) error {
	for _, secret := range secrets {
		if bytes.Contains(held, []byte(secret)) {
			s.tell("EXPOSED", "%q is there for anyone to read", secret)
			return errExposed
		}
	}
	s.tell("HIDDEN", `its %d KiB hold no "%s"`, len(held)>>10, strings.Join(secrets, `" or "`))
	return nil
}

// judge takes the error of a read after an attack. Only an alarm will do: a miss
// or an I/O error would leave the user unaware.
func (s *stage) judge(err error) error {
	switch {
	case errors.Is(err, integrity.ErrTampered):
		s.caught++
		s.tell("CAUGHT", "%v", err)
		return nil
	case err == nil:
		s.tell("MISSED", "the read succeeded")
	default:
		s.tell("MISSED", "the read raised no alarm: %v", err)
	}
	return errUnnoticed
}

// sample shows the bytes in the middle of data.
func sample(data []byte) string {
	from := max(len(data)-sampleBytes, 0) / 2
	return fmt.Sprintf("% x ...", data[from:min(from+sampleBytes, len(data))])
}
