package vfs

const (
	// BlockSize is the unit of Capacity.
	BlockSize = 4096
	// unknownSpace is what a store that has no size is said to have free.
	unknownSpace = 1 << 50
	freeInodes   = 1 << 40
)

// Capacity is what df shows.
type Capacity struct{ Blocks, FreeBlocks, Inodes, FreeInodes uint64 }

// Capacity counts the volume's own objects and the store's free space.
func (f *FS) Capacity() (Capacity, error) {
	inodes, err := f.Inodes()
	used, free := f.Volume.Status().Stored, int64(unknownSpace)
	if space, known := f.Volume.Store().Space(); known {
		free = space.Free
	}
	return Capacity{uint64(used+free) / BlockSize, uint64(free) / BlockSize, inodes + freeInodes, freeInodes}, err
}
