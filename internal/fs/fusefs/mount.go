// Package fusefs serves a file system to the kernel.
//
// Every change goes through this one mount or is reported to it, so the kernel may
// keep names, attributes and pages for as long as it likes. It also checks permissions
// and keeps the locks. A node ID is an inode number, and a lookup count a hold.
package fusefs

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/cloakroom/cloakroom/internal/fs/vfs"
)

const typeName = "cloakroom"

// Options say how to mount.
type Options struct {
	// State is named in the mount table, so that Find can lead there.
	State      string
	AllowOther bool
	// Shared says that changes will also come from elsewhere.
	Shared bool
}

// Mounted is a mount that is being served.
type Mounted struct {
	// Ended is closed once it is unmounted.
	Ended   <-chan struct{}
	adapter *adapter
}

// Mount mounts f.
func Mount(f *vfs.FS, mountpoint string, o Options) (*Mounted, error) {
	a := &adapter{RawFileSystem: fuse.NewDefaultRawFileSystem(), fs: f, shared: o.Shared}
	options := []string{"default_permissions"}
	if os.Geteuid() != 0 {
		options = append(options, "noatime") // for fusermount3; mount(2) takes it only as a flag
	}
	server, err := fuse.NewServer(a, mountpoint, &fuse.MountOptions{
		Name: typeName, FsName: strings.ReplaceAll(url.QueryEscape(o.State), "%2F", "/"),
		AllowOther: o.AllowOther, Options: options,
		DirectMount: true, DirectMountFlags: unix.MS_NOSUID | unix.MS_NODEV | unix.MS_NOATIME,
		MaxWrite: 1 << 20, MaxBackground: 256, DisableSplice: true,
		ExplicitDataCacheControl: true, EnableSymlinkCaching: true,
		ExtraCapabilities: fuse.CAP_READDIRPLUS_AUTO | fuse.CAP_HANDLE_KILLPRIV_V2 | fuse.CAP_DIRECT_IO_ALLOW_MMAP,
		Logger:            slog.NewLogLogger(slog.Default().Handler(), slog.LevelWarn),
		// A panic may have left a change half made, which must never be committed.
		PanicHandler: func(cause any) fuse.Status { panic(cause) },
	})
	if err != nil {
		return nil, fmt.Errorf("cannot mount on %s: %w", mountpoint, err)
	}
	a.server = server
	spareProcessors()
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		server.Serve()
	}()
	if err := server.WaitMount(); err != nil {
		return nil, errors.Join(fmt.Errorf("cannot mount on %s: %w", mountpoint, err), Unmount(mountpoint, true))
	}
	return &Mounted{ended, a}, nil
}

// spareProcessors adds one of Go's for each goroutine that may wait for a request.
// With none idle, the runtime takes theirs away, and each request must win one
// back. It must follow NewServer, which allows more readers the more there are.
func spareProcessors() {
	const mostReaders = 16
	if n := runtime.GOMAXPROCS(0); os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(n + min(n, mostReaders) + 2)
	}
}

// Unmount fails if the mount is in use, unless lazy is set.
func Unmount(mountpoint string, lazy bool) error {
	flags, option := unix.UMOUNT_NOFOLLOW, "-u"
	if lazy {
		flags, option = flags|unix.MNT_DETACH, "-uz"
	}
	err := unix.Unmount(mountpoint, flags)
	if errors.Is(err, unix.EPERM) {
		var out []byte
		if out, err = exec.Command("fusermount3", option, "--", mountpoint).CombinedOutput(); err != nil {
			err = fmt.Errorf("%s (%w)", bytes.TrimSpace(out), err)
		}
	}
	if err != nil {
		return fmt.Errorf("cannot unmount %s: %w", mountpoint, err)
	}
	return nil
}

// Find returns the real path of a mount of ours, and its state folder. It also
// works on a mount whose portal has died.
func Find(path string) (mountpoint, statePath string, err error) {
	if mountpoint, err = filepath.Abs(path); err != nil {
		return "", "", err
	}
	if resolved, err := filepath.EvalSymlinks(mountpoint); err == nil {
		mountpoint = resolved
	} else if parent, err := filepath.EvalSymlinks(filepath.Dir(mountpoint)); err == nil {
		mountpoint = filepath.Join(parent, filepath.Base(mountpoint))
	}
	table, err := os.ReadFile("/proc/self/mounts")
	if err != nil {
		return "", "", err
	}
	for line := range strings.Lines(string(table)) {
		if fields := strings.Split(line, " "); len(fields) > 2 && unescape(fields[1]) == mountpoint {
			if statePath = ""; fields[2] == "fuse."+typeName {
				statePath, _ = url.QueryUnescape(fields[0]) // empty if it is not ours
			}
		}
	}
	if statePath == "" {
		return "", "", fmt.Errorf("no volume is mounted on %s", path)
	}
	return mountpoint, statePath, nil
}

// unescape undoes the octal escapes of the mount table.
func unescape(field string) string {
	parts := strings.Split(field, `\`)
	for i, part := range parts[1:] {
		if code, err := strconv.ParseUint(part[:min(3, len(part))], 8, 8); err == nil {
			parts[i+1] = string([]byte{byte(code)}) + part[min(3, len(part)):]
		}
	}
	return strings.Join(parts, "")
}
