// Package disk reserves room for files.
package disk

import (
	"errors"
	"os"
)

// Reserve allocates a file's first size bytes, so that a full disk is an error
// now rather than a fault later. It changes no content.
func Reserve(file *os.File, size int64) error {
	err := allocate(file, size)
	if !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	info, err := file.Stat()
	if err != nil {
		return err
	}
	zeros := make([]byte, 1<<20)
	for offset := info.Size(); offset < size && err == nil; offset += int64(len(zeros)) {
		_, err = file.WriteAt(zeros[:min(size-offset, int64(len(zeros)))], offset)
	}
	return err
}
