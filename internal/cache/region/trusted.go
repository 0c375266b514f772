// Package region provides the two mappings that hold all of a store's state.
//
// Trusted memory is laid out as plain structs without pointers, and used in
// place. The arena is hostile: it can only be copied from and to, so no byte of
// it can change between being checked and being used.
package region

import (
	"fmt"
	"reflect"
	"unsafe"

	"golang.org/x/sys/unix"
)

// CacheLine is the alignment of everything carved from trusted memory.
const CacheLine = 64

// Trusted is a part of the trusted mapping. Processes that carve it in the same
// order find the same state, wherever each has mapped it.
type Trusted struct {
	mem    []byte
	carved int
}

// MapTrusted returns size bytes of zeroed memory that stay out of core dumps.
func MapTrusted(size int64) (*Trusted, error) {
	mem, err := mapAnonymous(size)
	if err != nil {
		return nil, fmt.Errorf("cannot map %d bytes of trusted memory: %w", size, err)
	}
	return newTrusted(mem), nil
}

func newTrusted(mem []byte) *Trusted {
	_ = unix.Madvise(mem, unix.MADV_DONTDUMP) // advice only
	return &Trusted{mem: mem}
}

// Close frees what MapTrusted returned, all but its Addresses.
func (t *Trusted) Close() error { return retire(t.mem) }

// Addresses returns the mapping's range, for Unmap.
func (t *Trusted) Addresses() Addresses { return t.mem }

// Bytes returns all of this part, carved or not.
func (t *Trusted) Bytes() []byte { return t.mem }

// Left returns the number of bytes not yet carved.
func (t *Trusted) Left() int { return (len(t.mem) - t.carved) &^ (CacheLine - 1) }

// Split carves a part that is carved in its turn.
func (t *Trusted) Split(size int) *Trusted {
	return &Trusted{mem: Slice[byte](t, size&^(CacheLine-1))}
}

// Slice carves n values. The caller has checked that they fit.
func Slice[T any](t *Trusted, n int) []T {
	kind := reflect.TypeFor[T]()
	if hasPointers(kind) {
		panic(fmt.Sprintf("region: %v cannot be shared between processes", kind))
	}
	if n == 0 {
		return nil
	}
	size := (n*int(kind.Size()) + CacheLine - 1) &^ (CacheLine - 1)
	mem := t.mem[t.carved : t.carved+size : len(t.mem)]
	t.carved += size
	return unsafe.Slice((*T)(unsafe.Pointer(&mem[0])), n)
}

// New carves one value.
func New[T any](t *Trusted) *T { return &Slice[T](t, 1)[0] }

func hasPointers(t reflect.Type) bool {
	switch t.Kind() {
	case reflect.Array:
		return hasPointers(t.Elem())
	case reflect.Struct:
		for i := range t.NumField() {
			if hasPointers(t.Field(i).Type) {
				return true
			}
		}
		return false
	default:
		return t.Kind() > reflect.Complex128
	}
}
