// Package rows is the layout of the tree's keys and values. A key is
//
//	| inode number: 8 | kind: 1 | rest |
//
// so that all about a file lies together, beside the files made just before it.
// Inode number 0 has the rows of the volume itself. Numbers are big-endian.
package rows

import (
	"encoding/binary"

	"github.com/cloakroom/cloakroom/internal/fs/pack"
)

// Kind says what a row holds.
type Kind byte

// The kinds of row, each with the rest of its key and its value.
const (
	KindInode   Kind = 'a' // nothing: Inode
	KindExtent  Kind = 'd' // the file offset after it: pack.Span
	KindEntry   Kind = 'e' // cookie: Entry
	KindTarget  Kind = 'l' // nothing: a symbolic link's target
	KindName    Kind = 'n' // name: Entry, without the name
	KindXattr   Kind = 'x' // name: value
	KindCounter Kind = 'C' // nothing: Counters
	KindChore   Kind = 'O' // an inode that has rows to be removed: nothing
	KindPack    Kind = 'P' // pack ID: slices and live bytes
)

// RootIno is the inode number of the top directory.
const RootIno = 1

const prefixSize = 9

// Key returns the key of a row.
func Key(ino uint64, kind Kind, rest string) string {
	var prefix [prefixSize]byte
	binary.BigEndian.PutUint64(prefix[:], ino)
	prefix[8] = byte(kind)
	return string(prefix[:]) + rest
}

// NumberKey returns the key of a row whose rest is a number.
func NumberKey(ino uint64, kind Kind, number uint64) string {
	var rest [8]byte
	binary.BigEndian.PutUint64(rest[:], number)
	return Key(ino, kind, string(rest[:]))
}

// End is above every key of that inode and kind.
func End(ino uint64, kind Kind) string { return Key(ino, kind+1, "") }

// Split undoes Key.
func Split(key string) (ino uint64, kind Kind, rest string) {
	if len(key) < prefixSize {
		return 0, 0, ""
	}
	return binary.BigEndian.Uint64([]byte(key[:8])), Kind(key[8]), key[prefixSize:]
}

// Number undoes NumberKey.
func Number(key string) uint64 {
	if len(key) != prefixSize+8 {
		return 0
	}
	return binary.BigEndian.Uint64([]byte(key[prefixSize:]))
}

// PackKey returns the key of a pack's row.
func PackKey(id pack.ID) string { return Key(0, KindPack, string(id[:])) }

// PackID undoes PackKey.
func PackID(key string) (id pack.ID) {
	_, _, rest := Split(key)
	copy(id[:], rest)
	return id
}
