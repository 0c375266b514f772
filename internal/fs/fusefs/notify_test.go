package fusefs

import (
	"syscall"
	"testing"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/cloakroom/cloakroom/internal/fs/rows"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
)

// The race that this guards against is too narrow to be met through a mount.
func TestSharedMountCachesOnlyWhatGetAttrSays(t *testing.T) {
	state, options := t.TempDir(), volume.Options{Reserve: 4096}
	if err := vfs.Create(t.Context(), state, t.TempDir(), options); err != nil {
		t.Fatal(err)
	}
	f, err := vfs.Open(t.Context(), state, options)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = f.Abort() }()
	for name, shared := range map[string]bool{"shared": true, "alone": false} {
		a, top := &adapter{fs: f, shared: shared}, fuse.InHeader{NodeId: rows.RootIno}
		var made, found fuse.EntryOut
		var set, got fuse.AttrOut
		a.Mknod(nil, &fuse.MknodIn{InHeader: top, Mode: syscall.S_IFREG}, name, &made)
		a.Lookup(nil, &top, name, &found)
		file := fuse.InHeader{NodeId: found.NodeId}
		a.SetAttr(nil, &fuse.SetAttrIn{SetAttrInCommon: fuse.SetAttrInCommon{InHeader: file, Valid: fuse.FATTR_SIZE, Size: 1}}, &set)
		a.GetAttr(nil, &fuse.GetAttrIn{InHeader: file}, &got)
		want := uint64(cacheSeconds)
		if shared {
			want = 0
		}
		if made.AttrValid != want || found.AttrValid != want || set.AttrValid != want || got.AttrValid != cacheSeconds || got.Size != 1 {
			t.Errorf("%s: made %v, found %v, set %v, got %v", name, &made, &found, &set, &got)
		}
	}
}
