package policy

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/jackc/pgx/v5"
)

func TestAFileThatIsBeingRewrittenNeverLoosensThePolicy(t *testing.T) {
	const first, whole = "a.b nothing\n", "a.b nothing\nc.d nothing\n"
	path := filepath.Join(t.TempDir(), "policy")
	write := func(text string) {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	write(whole)
	s, err := Open(t.Context(), path, func(context.Context) (*pgx.Conn, error) { return nil, errors.New("it is down") })
	if err != nil {
		t.Fatal(err)
	}
	for i, step := range []struct{ file, inForce string }{
		{"", whole}, {first, whole}, {whole, whole}, {whole, whole},
		{"", whole}, {"", noClues}, {first, noClues}, {first, first},
	} {
		write(step.file)
		s.poll(t.Context())
		if _, text := s.Current().Text(); text != step.inForce || (s.Health() != nil) != (text == noClues) {
			t.Fatalf("step %d: %q is in force, with health %v", i, text, s.Health())
		}
	}
}
