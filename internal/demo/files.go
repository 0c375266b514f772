//go:build linux

package demo

import (
	"context"
	"errors"
	"syscall"

	"github.com/cloakroom/cloakroom/internal/fs/repair"
	"github.com/cloakroom/cloakroom/internal/fs/rows"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
)

// smallVolume fits in a small temporary folder.
var smallVolume = volume.Options{Parity: 8 << 20, Reserve: 64 << 10}

// realVolume uses the layer below FUSE and SFTP. It opens the volume anew for each
// call, or its trusted caches would answer, and the store would not be asked.
type realVolume struct{ state, store string }

func (r realVolume) create(ctx context.Context) error {
	if err := vfs.Create(ctx, r.state, r.store, smallVolume); err != nil {
		return err
	}
	f, err := vfs.Open(ctx, r.state, smallVolume)
	if err != nil {
		return err
	}
	_, err = f.Make(ctx.Done(), rows.RootIno, fileName, vfs.New{Mode: syscall.S_IFREG | 0o600})
	return errors.Join(err, f.Close())
}

func (r realVolume) withFile(ctx context.Context, o volume.Options, use func(*vfs.FS, rows.Inode) error) error {
	f, err := vfs.Open(ctx, r.state, o)
	if err != nil {
		return err
	}
	file, err := f.Lookup(rows.RootIno, fileName)
	if err == nil {
		err = use(f, file)
	}
	return errors.Join(err, f.Close())
}

func (r realVolume) append(ctx context.Context, data []byte) error {
	return r.withFile(ctx, smallVolume, func(f *vfs.FS, file rows.Inode) error {
		return f.Write(ctx.Done(), file.Ino, file.Size, data)
	})
}

func (r realVolume) read(ctx context.Context) (content []byte, err error) {
	err = r.withFile(ctx, volume.Options{ReadOnly: true}, func(f *vfs.FS, file rows.Inode) error {
		content = make([]byte, file.Size)
		n, err := f.Read(file.Ino, 0, content)
		content = content[:n]
		return err
	})
	return content, err
}

func (r realVolume) repair(ctx context.Context) (int64, error) {
	report, err := repair.Closed(ctx, r.state, smallVolume, repair.Options{Progress: func(int64, int64) {}})
	return report.Bytes, err
}
