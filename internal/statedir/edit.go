package statedir

import (
	"errors"
	"os"
)

// Edit opens a saved state for writing in place, which needs no free room on
// the disk. The caller must be able to tell a torn write from a whole one.
func (d *Dir) Edit(name string) (*os.File, error) {
	checked, err := d.Read(name)
	if err != nil {
		return nil, err
	}
	if err := checked.Close(); err != nil {
		return nil, err
	}
	return d.root.OpenFile(name+suffix, os.O_RDWR, 0)
}

// Save makes content the saved state, durably.
func (d *Dir) Save(name string, content []byte) error {
	draft, err := d.NewDraft(name, int64(max(len(content), 1)))
	if err != nil {
		return err
	}
	if _, err = draft.Write(content); err == nil {
		err = draft.Publish()
	}
	return errors.Join(err, draft.Close())
}
