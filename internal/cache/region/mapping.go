package region

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

const readWrite = unix.PROT_READ | unix.PROT_WRITE

// Addresses is the range of a mapping.
type Addresses []byte

func mapAnonymous(size int64) ([]byte, error) {
	mem, err := unix.Mmap(-1, 0, int(size), readWrite, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return nil, err
	}
	// Every access is to a random place, so TLB misses cost as much as cache misses.
	_ = unix.Madvise(mem, unix.MADV_HUGEPAGE)
	return mem, nil
}

// retire frees a mapping's memory, and leaves zeros at its addresses. A request
// that races with closing then finds a closed store, and no fault.
func retire(mem []byte) error {
	_, err := unix.MmapPtr(-1, 0, unsafe.Pointer(&mem[0]), uintptr(len(mem)), readWrite,
		unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_FIXED|unix.MAP_NORESERVE)
	return err
}

// Unmap gives up the addresses of a closed mapping, once nothing can use them.
func Unmap(addresses Addresses) { _ = unix.Munmap(addresses) }
