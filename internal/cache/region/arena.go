package region

import (
	"fmt"
	"unsafe"
)

// Arena is a part of the untrusted mapping.
type Arena struct {
	mem   []byte
	start int64      // of mem within the whole mapping
	file  *arenaFile // nil for anonymous memory
}

// MapArena maps size bytes of anonymous memory.
func MapArena(size int64) (Arena, error) {
	mem, err := mapAnonymous(size)
	if err != nil {
		return Arena{}, fmt.Errorf("cannot map an arena of %d bytes: %w", size, err)
	}
	return Arena{mem: mem}, nil
}

// Addresses returns the mapping's range, for Unmap.
func (a *Arena) Addresses() Addresses { return a.mem }

// Close frees a whole arena, all but its Addresses.
func (a *Arena) Close() error {
	if a.file != nil && a.file.mapOnly { // an enclave cannot put private memory at these addresses
		return a.file.file.Close()
	}
	err := retire(a.mem)
	if a.file != nil && a.file.claimed {
		if closeErr := a.file.close(); err == nil {
			err = closeErr
		}
	}
	return err
}

// Size returns the length of this part.
func (a *Arena) Size() int64 { return int64(len(a.mem)) }

// Part returns size bytes from offset on.
func (a *Arena) Part(offset, size int64) Arena {
	return Arena{mem: a.mem[offset : offset+size : offset+size], start: a.start + offset, file: a.file}
}

// Absolute turns an offset in this part into one in the whole arena, for reports.
func (a *Arena) Absolute(offset int64) int64 { return a.start + offset }

// Read fills dst from offset on. The bytes are unverified.
func (a *Arena) Read(dst []byte, offset int64) {
	a.copy(dst, a.mem[offset:offset+int64(len(dst))])
}

// Write puts src at offset.
func (a *Arena) Write(offset int64, src []byte) {
	a.copy(a.mem[offset:offset+int64(len(src))], src)
}

// Move copies size bytes within the arena.
func (a *Arena) Move(to, from, size int64) {
	a.copy(a.mem[to:to+size], a.mem[from:from+size])
}

func (a *Arena) copy(dst, src []byte) {
	if a.file != nil {
		a.file.copy(dst, src)
		return
	}
	copy(dst, src)
}

// Prefetch starts loading size bytes at offset into the CPU's cache.
func (a *Arena) Prefetch(offset int64, size int) {
	Prefetch(unsafe.Pointer(&a.mem[offset]), size)
}
