//go:build linux

// Package demo is `cloakroom demo`. It attacks a real cache and a real volume through
// their untrusted files alone, and judges each attack by what the next read returns.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/cloakroom/cloakroom/cache"
)

const closing = `
All %d attacks were caught, and no read returned wrong or old data.

Try it with your own programs:
  cloakroom cache serve --help    in place of memcached
  cloakroom sql serve --help      a cache in front of PostgreSQL
  cloakroom fs init --help        a file system on S3 or in a folder
`

// Run works in a temporary folder, which it removes. It fails if an attack goes unnoticed.
func Run(ctx context.Context, out io.Writer) (err error) {
	dir, err := os.MkdirTemp("", "cloakroom-demo-")
	if err != nil {
		return fmt.Errorf("the demo needs a temporary folder; set TMPDIR to a place for one: %w", err)
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	s := &stage{out: out}
	s.say("Cloakroom keeps data on memory and storage that you do not trust. This demo plays")
	s.say("both you and an attacker who controls them. It runs the real code, in a temporary")
	s.say("folder that it removes.")

	arena := filepath.Join(dir, "arena")
	items, err := cache.Open(cache.Options{Memory: arenaSize, Arena: arena})
	if err != nil {
		return err
	}
	if err := errors.Join(s.play(ctx, cacheScene{s, items, arena}.steps()...), items.Close()); err != nil {
		return err
	}

	files := realVolume{state: filepath.Join(dir, "state"), store: filepath.Join(dir, "store")}
	if err := files.create(ctx); err != nil {
		return err
	}
	if err := s.play(ctx, (&volumeScene{stage: s, volume: files, store: files.store}).steps()...); err != nil {
		return err
	}
	_, err = fmt.Fprintf(out, closing, s.caught)
	return err
}
