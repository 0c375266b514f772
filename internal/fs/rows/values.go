package rows

import (
	"encoding/binary"
	"syscall"
	"time"

	"github.com/cloakroom/cloakroom/internal/fs/pack"
)

// Pack spells numbers as unsigned varints.
func Pack(numbers ...uint64) string {
	raw := make([]byte, 0, 128)
	for _, n := range numbers {
		raw = binary.AppendUvarint(raw, n)
	}
	return string(raw)
}

// Unpack undoes Pack, and returns what follows. Numbers that are absent are zero.
func Unpack(value string, numbers ...*uint64) (rest string) {
	for _, n := range numbers {
		*n = 0
		for shift, more := 0, true; more && value != ""; shift, value = shift+7, value[1:] {
			*n |= uint64(value[0]&0x7f) << shift
			more = value[0] >= 0x80
		}
	}
	return value
}

// Time is seconds since 1970, in two's complement, and nanoseconds.
type Time struct{ Sec, Nsec uint64 }

// Now returns the present.
func Now() Time {
	now := time.Now()
	return Time{uint64(now.Unix()), uint64(now.Nanosecond())}
}

// Inode is a file of any type. Mode and Rdev are Linux's.
type Inode struct {
	Ino                         uint64 // from the key
	Mode, UID, GID, Links, Rdev uint64
	Size                        uint64
	Allocated                   uint64 // bytes in extents
	Atime, Mtime, Ctime         Time
	// Parent and Cookie name an entry that led here last. It may be gone,
	// unless this is a directory.
	Parent, Cookie uint64
	// LastCookie is the newest that a directory has given out.
	LastCookie uint64
	XattrBytes uint64
	// Trimming is 1 while extents may lie past Size.
	Trimming uint64
}

func (n *Inode) fields() []*uint64 {
	return []*uint64{
		&n.Mode, &n.UID, &n.GID, &n.Links, &n.Rdev, &n.Size, &n.Allocated,
		&n.Atime.Sec, &n.Atime.Nsec, &n.Mtime.Sec, &n.Mtime.Nsec, &n.Ctime.Sec, &n.Ctime.Nsec,
		&n.Parent, &n.Cookie, &n.LastCookie, &n.XattrBytes, &n.Trimming,
	}
}

// Encode returns the row's value.
func (n *Inode) Encode() string {
	numbers := make([]uint64, 0, 18)
	for _, field := range n.fields() {
		numbers = append(numbers, *field)
	}
	return Pack(numbers...)
}

// DecodeInode undoes Encode.
func DecodeInode(ino uint64, value string) *Inode {
	n := &Inode{Ino: ino}
	Unpack(value, n.fields()...)
	return n
}

// Type is the S_IFMT part of the mode.
func (n *Inode) Type() uint64 { return n.Mode & syscall.S_IFMT }

// IsDir tells whether this is a directory.
func (n *Inode) IsDir() bool { return n.Type() == syscall.S_IFDIR }

// SetID returns the bits of the mode that a write or a chown clears.
func (n *Inode) SetID() uint64 {
	switch {
	case n.IsDir():
		return 0
	case n.Mode&syscall.S_IXGRP == 0:
		return n.Mode & syscall.S_ISUID
	}
	return n.Mode & (syscall.S_ISUID | syscall.S_ISGID)
}

// Entry is a name in a directory. Its cookie is its place in listings, and is
// never given out again.
type Entry struct {
	Ino, Type, Cookie uint64
	Name              string
}

// Encode returns the row's value.
func (e Entry) Encode() string { return Pack(e.Ino, e.Type>>12, e.Cookie) + e.Name }

// DecodeEntry undoes Encode.
func DecodeEntry(value string) (e Entry) {
	e.Name = Unpack(value, &e.Ino, &e.Type, &e.Cookie)
	e.Type <<= 12
	return e
}

// Counters are the last inode number given out, and how many inodes there are.
type Counters struct{ LastIno, Inodes uint64 }

// Extent is a range of a file and where its bytes are.
type Extent struct {
	Start uint64
	Span  pack.Span
}

// End is the file offset after the extent.
func (e Extent) End() uint64 { return e.Start + uint64(e.Span.Length) }

// Key returns the extent's key in a file.
func (e Extent) Key(ino uint64) string { return NumberKey(ino, KindExtent, e.End()) }

// Clip returns the part between two file offsets, which may have no length.
func (e Extent) Clip(from, to uint64) Extent {
	from, to = max(from, e.Start), min(to, e.End())
	if from >= to {
		return Extent{}
	}
	return Extent{from, pack.Span{Pack: e.Span.Pack, Offset: e.Span.Offset + uint32(from-e.Start), Length: uint32(to - from)}}
}

// DecodeExtent reads an extent's row.
func DecodeExtent(key, value string) Extent {
	span, _ := pack.DecodeSpan(value) // it is authentic
	return Extent{Number(key) - uint64(span.Length), span}
}
