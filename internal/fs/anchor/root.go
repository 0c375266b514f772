// Package anchor ties the store to the trusted state. It keeps the chain of root
// objects, and tells a crash from a rollback and from a second writer.
package anchor

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/store"
	"github.com/cloakroom/cloakroom/internal/seal"
)

const (
	// Format is the version of all that is stored.
	Format = 1

	rootPurpose  = "fs root"
	maxRootBytes = 64 << 20
)

// Usage is a pack's size and the bytes of it that are referred to.
type Usage struct {
	Slices uint32 `json:"slices"`
	Live   int64  `json:"live"`
}

// Snapshot is the whole volume at one moment.
type Snapshot struct {
	// Sequence orders snapshots, also those that only the journal gets.
	Sequence uint64 `json:"sequence"`
	// Tree is the encoded span of the root node, or empty.
	Tree []byte `json:"tree"`
	// Stored and Live are the sums of the pack table, in bytes.
	Stored int64 `json:"stored"`
	Live   int64 `json:"live"`
	// Carry is what the pack table lacks: writing the table changes it.
	Carry map[pack.ID]Usage `json:"carry"`
}

// RootNode returns the span of the tree's root node, or the zero span.
func (s Snapshot) RootNode() pack.Span {
	span, _ := pack.DecodeSpan(string(s.Tree))
	return span
}

// Ref names a root object.
type Ref struct {
	Version uint64  `json:"version"`
	ID      pack.ID `json:"id"`
}

// Name is the object's name in the store.
func (r Ref) Name() string { return fmt.Sprintf("%s/%016x-%s", store.RootFolder, r.Version, r.ID) }

func parseRef(name string) (r Ref, ok bool) {
	var id string
	_, _ = fmt.Sscanf(name, store.RootFolder+"/%16x-%s", &r.Version, &id) // the comparison catches it
	_ = r.ID.UnmarshalText([]byte(id))
	return r, r.Name() == name
}

type root struct {
	Format  int     `json:"format"`
	Version uint64  `json:"version"`
	Parent  pack.ID `json:"parent"`
	// Writer is drawn anew each time that a volume is opened for writing.
	Writer   string   `json:"writer"`
	Snapshot Snapshot `json:"snapshot"`
	// A writer that does not know these two drops them, which is safe.
	Lineage []byte `json:"lineage,omitempty"`
	Parity  *int64 `json:"parity,omitempty"`

	sealed []byte
}

// SealJSON makes an object of a value.
func SealJSON(key seal.Key, purpose string, value any) (pack.ID, []byte) {
	content, err := json.Marshal(value)
	if err != nil {
		panic(err) // only for a type that JSON cannot hold
	}
	return pack.Seal(key, purpose, content)
}

// OpenJSON undoes SealJSON.
func OpenJSON(key seal.Key, purpose string, id pack.ID, sealed []byte, value any) bool {
	content, ok := pack.Open(key, purpose, id, 0, sealed)
	return ok && json.Unmarshal(bytes.TrimRight(content, "\x00"), value) == nil
}

func (c *Chain) readRoot(ctx context.Context, ref Ref) (r root, err error) {
	var sealed []byte
	for size := 16 * pack.SliceSize; size <= maxRootBytes; size *= 4 {
		sealed = make([]byte, size)
		n, err := c.store.Get(ctx, ref.Name(), 0, sealed)
		if errors.Is(err, store.ErrMissing) {
			return r, &pack.DamageError{Object: ref.Name(), Cause: pack.Missing}
		} else if err != nil {
			return r, err
		}
		if sealed = sealed[:n]; n < size {
			break
		}
	}
	if !OpenJSON(c.state.Key, rootPurpose, ref.ID, sealed, &r) || r.Version != ref.Version {
		return r, &pack.DamageError{Object: ref.Name(), Cause: pack.Changed}
	}
	if r.Format != Format {
		return r, fmt.Errorf("the volume has format %d, and this program knows %d; upgrade it", r.Format, Format)
	}
	r.sealed = sealed
	return r, nil
}
