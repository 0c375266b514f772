// Package workload makes the items and the request sequences of a benchmark.
//
// Keys are numbered, and both a key's bytes and its value follow from the
// number. So a request fits in four bytes, a whole trace is drawn before the
// clock starts, and any reply can be checked without remembering what was stored.
package workload

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"sync"
)

const (
	// KeySize is the length of every key.
	KeySize = len(keyPrefix) + digitCount
	// MaxKeys is the number of keys that an Op can name.
	MaxKeys = 1<<31 - 1
	// MaxValueSize leaves room for the key within memcached's default item limit.
	MaxValueSize = 1_000_000

	keyPrefix  = "bench-k:"
	digitCount = 8
	// Values are cut from the filler at this many offsets, few enough that
	// checking one stays within the CPU's first-level cache.
	fillerOffsets = 1 << 10
)

var filler = sync.OnceValue(func() []byte {
	noise := make([]byte, fillerOffsets+MaxValueSize)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	return noise
})

// Key is a key's number, from zero.
type Key uint32

// Append appends the key's bytes to dst.
func (k Key) Append(dst []byte) []byte {
	return binary.LittleEndian.AppendUint64(append(dst, keyPrefix...), k.digits())
}

func (k Key) String() string { return string(k.Append(nil)) }

// digits spells the number as eight letters from a to p, one for each nibble.
func (k Key) digits() uint64 {
	x := uint64(k)
	x = (x | x<<16) & 0x0000ffff0000ffff
	x = (x | x<<8) & 0x00ff00ff00ff00ff
	x = (x | x<<4) & 0x0f0f0f0f0f0f0f0f
	return x + 'a'*0x0101010101010101
}

// Dataset is a set of items. A value is its key's digits, then noise.
type Dataset struct {
	keys, valueSize int
	etc             bool
	filler          []byte
}

// NewDataset describes up to MaxKeys items, with values of up to MaxValueSize bytes.
func NewDataset(keys, valueSize int) *Dataset {
	return &Dataset{keys: keys, valueSize: valueSize, filler: filler()}
}

// Keys is the number of items.
func (d *Dataset) Keys() int { return d.keys }

// ValueSize is the length of every value or, where they vary, of the longest.
func (d *Dataset) ValueSize() int { return d.valueSize }

// MeanValueSize is the average length of a value.
func (d *Dataset) MeanValueSize() int {
	if d.etc {
		return etcMeanSize
	}
	return d.valueSize
}

func (d *Dataset) String() string {
	if d.etc {
		return CountOfKeys(d.keys) + ", ETC sizes"
	}
	return fmt.Sprintf("%s, %d B", CountOfKeys(d.keys), d.valueSize)
}

// CountOfKeys spells a number of keys for a report.
func CountOfKeys(keys int) string {
	if keys%1_000_000 == 0 {
		return fmt.Sprint(keys/1_000_000, " M keys")
	}
	return fmt.Sprint(keys, " keys")
}

// AppendValue appends key's value to dst.
func (d *Dataset) AppendValue(dst []byte, key Key) []byte {
	size := d.sizeOf(key)
	if size < digitCount {
		return binary.LittleEndian.AppendUint64(dst, key.digits())[:len(dst)+size]
	}
	return append(binary.LittleEndian.AppendUint64(dst, key.digits()), d.noise(key, size)...)
}

// IsValue reports whether value is key's.
func (d *Dataset) IsValue(key Key, value []byte) bool {
	size := d.sizeOf(key)
	if size < digitCount {
		var want [digitCount]byte
		return bytes.Equal(value, d.AppendValue(want[:0], key))
	}
	return len(value) == size &&
		binary.LittleEndian.Uint64(value) == key.digits() &&
		bytes.Equal(value[digitCount:], d.noise(key, size))
}

func (d *Dataset) sizeOf(key Key) int {
	if d.etc {
		return etcValueSize(key)
	}
	return d.valueSize
}

func (d *Dataset) noise(key Key, valueSize int) []byte {
	return d.filler[key%fillerOffsets:][:valueSize-digitCount]
}
