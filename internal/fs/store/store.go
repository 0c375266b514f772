// Package store reaches the untrusted storage: a folder or an S3 bucket. It
// moves bytes, and keeps "it is not there" apart from "I could not ask".
package store

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"syscall"
)

// RootFolder holds the root objects. In a folder store it always exists, which
// tells the store from the empty mount point of a disk that is away.
const RootFolder = "roots"

var (
	// ErrMissing is the store's own, definite word that it has no such object.
	ErrMissing = errors.New("the store has no such object")
	// ErrFull means that the store has no room.
	ErrFull = fmt.Errorf("the store is full: %w", syscall.ENOSPC)
)

// Object is an entry of a listing.
type Object struct {
	Name string
	Size int64
	// Partial marks the remains of an unfinished Put, which Delete removes.
	Partial bool
}

// Space is the size of a store's disk, in bytes.
type Space struct{ Total, Free int64 }

// Store holds named objects. Goroutines may share it.
type Store interface {
	// Put stores the whole object durably, or nothing. It may be repeated.
	Put(ctx context.Context, name string, data []byte) error
	// Get fills dst from offset on. It reads less only where the object ends.
	Get(ctx context.Context, name string, offset int64, dst []byte) (int, error)
	// List visits the objects below a top-level folder, in any order. To save time, it
	// may leave out those whose whole name does not sort after the given one.
	List(ctx context.Context, folder, after string, visit func(Object) error) error
	// Delete succeeds also if there is no such object.
	Delete(ctx context.Context, name string) error
	// Space reports false if the store does not tell.
	Space() (Space, bool)
	// Remote tells whether a request costs much more than its bytes.
	Remote() bool
}

// Locate checks what a user typed, and returns a form that works from anywhere.
func Locate(location string) (string, error) {
	switch {
	case strings.HasPrefix(location, s3Scheme):
		_, _, err := splitS3(location)
		return location, err
	case location == "" || strings.Contains(location, "://"):
		return "", fmt.Errorf("the store %q is neither a folder nor s3://bucket/prefix", location)
	}
	return filepath.Abs(location)
}

// Open returns the store at a location from Locate. It sends no request.
func Open(location string) (Store, error) {
	if !strings.HasPrefix(location, s3Scheme) {
		return Folder(location), nil
	}
	config, err := s3FromEnvironment()
	if err != nil {
		return nil, err
	}
	return NewS3(location, config)
}
