// Package check verifies a whole volume, reading all of it from the store.
package check

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/rows"
	"github.com/cloakroom/cloakroom/internal/fs/tree"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

// maxListed bounds a report.
const maxListed = 10_000

// Damage is one thing found. Path is empty if it concerns an object as such.
type Damage struct {
	Path   string `json:"path,omitempty"`
	Object string `json:"object"`
	Cause  string `json:"cause"`
}

// Report is what a check found.
type Report struct {
	Files  uint64   `json:"files"`
	Packs  int      `json:"packs"`
	Bytes  int64    `json:"bytes"`
	Damage []Damage `json:"damage"`
	// Unlisted counts the damage that the list had no room for.
	Unlisted int `json:"unlisted"`
}

// Err is nil if nothing is damaged.
func (r Report) Err() error {
	if len(r.Damage) == 0 {
		return nil
	}
	return fmt.Errorf("%w: the volume is damaged", integrity.ErrTampered)
}

// Progress is told the bytes verified so far. Calls do not overlap.
type Progress func(done, total int64)

type checker struct {
	fs       *vfs.FS
	snapshot *volume.Committed
	report   Report
	census   census
	broken   map[pack.ID]breakage
}

// Run checks the volume as of now. An error means that it could not tell.
func Run(ctx context.Context, f *vfs.FS, progress Progress) (Report, error) {
	snapshot, err := f.Volume.Retain(ctx)
	if err != nil {
		return Report{}, err
	}
	defer snapshot.Release()
	c := &checker{fs: f, snapshot: snapshot, census: newCensus(snapshot.Snapshot), report: Report{Damage: []Damage{}}}
	whole := true
	err = tree.Walk(snapshot.Reader, snapshot.RootNode(), tree.Visitor{
		Node: c.census.refer,
		Row: func(key, value string) error {
			c.census.count(key, value)
			return ctx.Err()
		},
		Unreadable: func(from, to string, err error) error {
			whole = false
			return c.noteNode(from, to, err)
		},
	})
	if err == nil {
		err = c.readPacks(ctx, progress)
	}
	if err == nil && len(c.broken) > 0 {
		err = c.nameFiles()
	}
	if err == nil && whole {
		err = c.census.balance()
	}
	c.report.Files = c.census.inodes
	return c.report, err
}

func (c *checker) note(d Damage) {
	if n := len(c.report.Damage); n > 0 && c.report.Damage[n-1] == d {
		return
	}
	if len(c.report.Damage) < maxListed {
		c.report.Damage = append(c.report.Damage, d)
	} else {
		c.report.Unlisted++
	}
}

func (c *checker) noteNode(from, to string, err error) error {
	damage, ok := errors.AsType[*pack.DamageError](c.fs.Volume.Explain(err))
	if !ok {
		return err
	}
	first, _, _ := rows.Split(from)
	last, _, _ := rows.Split(to)
	path := fmt.Sprintf("(inodes %d to %d)", first, last)
	if to == "" {
		path = fmt.Sprintf("(inodes from %d on)", first)
	} else if first == last {
		path = c.fs.Path(first, "")
	}
	c.note(Damage{path, damage.Object, damage.Cause})
	return nil
}

// nameFiles goes through the tree again, for the files that have data in bad slices.
func (c *checker) nameFiles() error {
	return tree.Walk(c.snapshot.Reader, c.snapshot.RootNode(), tree.Visitor{
		Node:       func(pack.Span) {},
		Unreadable: func(string, string, error) error { return nil }, // noted on the first walk
		Row: func(key, value string) error {
			if ino, kind, _ := rows.Split(key); kind == rows.KindExtent {
				span := rows.DecodeExtent(key, value).Span
				b := c.broken[span.Pack]
				i, _ := slices.BinarySearch(b.changed, span.Offset/pack.Payload)
				last := (span.End() - 1) / pack.Payload
				if b.cause != "" && (last >= b.present || i < len(b.changed) && b.changed[i] <= last) {
					c.note(Damage{c.fs.Path(ino, ""), pack.Name(span.Pack), b.cause})
				}
			}
			return nil
		},
	})
}
