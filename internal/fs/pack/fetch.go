package pack

import (
	"context"
	"errors"

	"github.com/cloakroom/cloakroom/internal/fs/store"
	"github.com/cloakroom/cloakroom/internal/seal"
)

// Fetched is a pack as the store has it.
type Fetched struct {
	// Sealed is filled up with zeros if it is too short. All but the Bad slices verify.
	Sealed []byte
	Bad    []uint32
	Damage *DamageError
}

// Fetch reads the first slices of a pack into a buffer, which it grows if need be.
// An error means that the store did not answer, and says nothing of the pack.
func Fetch(ctx context.Context, s store.Store, key seal.Key, id ID, slices uint32, buffer *[]byte) (got Fetched, err error) {
	if slices == 0 {
		return got, nil
	}
	size := int(slices) * SliceSize
	if cap(*buffer) < size {
		*buffer = make([]byte, size)
	}
	got.Sealed = (*buffer)[:size]
	cause := Changed
	n, err := s.Get(ctx, Name(id), 0, got.Sealed)
	switch {
	case errors.Is(err, store.ErrMissing):
		n, cause = 0, Missing
	case err != nil:
		return Fetched{}, err
	case n < size:
		cause = Cut
	}
	clear(got.Sealed[n:])
	opener, scratch := seal.OpenObject(key, Purpose, id), make([]byte, 0, Payload)
	for slice := range slices {
		sealed := got.Sealed[slice*SliceSize:][:SliceSize]
		if _, ok := opener.Open(scratch, sealed, slice); !ok || int(slice) >= n/SliceSize {
			got.Bad = append(got.Bad, slice)
		}
	}
	if len(got.Bad) > 0 {
		got.Damage = &DamageError{Name(id), cause}
	}
	return got, nil
}
