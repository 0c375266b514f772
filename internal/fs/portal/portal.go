// Package portal runs a mounted volume, and the commands that act on a volume
// whether it is mounted or not.
package portal

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/cloakroom/cloakroom/internal/fs/fusefs"
	"github.com/cloakroom/cloakroom/internal/fs/gc"
	"github.com/cloakroom/cloakroom/internal/fs/store"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
	"github.com/cloakroom/cloakroom/internal/monitor"
)

// Options say how to mount.
type Options struct {
	State, Mountpoint string
	AllowOther        bool
	// HTTP is where to serve metrics, if anywhere.
	HTTP   string
	Volume volume.Options
}

type portal struct {
	fs         *vfs.FS
	mountpoint string
	unmounted  <-chan struct{}
	// closed is closed once result says how the last upload went.
	closed chan struct{}
	result error
}

// resolve returns the real path of something that need not exist yet.
func resolve(path string) string {
	path, _ = filepath.Abs(path) // if that fails, so does any use of it
	if resolved, err := filepath.EvalSymlinks(path); err == nil || filepath.Dir(path) == path {
		return resolved
	}
	return filepath.Join(resolve(filepath.Dir(path)), filepath.Base(path))
}

func within(inner, outer string) bool {
	return strings.HasPrefix(resolve(inner)+"/", strings.TrimSuffix(resolve(outer), "/")+"/")
}

// Init makes a volume at a location from store.Locate.
func Init(ctx context.Context, statePath, location string) error {
	if filepath.IsAbs(location) && within(statePath, location) {
		return errors.New("the state folder holds the key, so it must not be inside the store")
	}
	return vfs.Create(ctx, statePath, location, volume.Options{})
}

// Mount serves a volume until it is unmounted or ctx ends, and then uploads the rest.
func Mount(ctx context.Context, o Options) error {
	if _, _, err := fusefs.Find(o.Mountpoint); err == nil {
		return fmt.Errorf("a volume is mounted on %s; if its portal has died, 'cloakroom fs unmount' clears it", o.Mountpoint)
	}
	if info, err := os.Stat(o.Mountpoint); err != nil || !info.IsDir() {
		return fmt.Errorf("the mount point %s is not a folder", o.Mountpoint)
	}
	p := &portal{mountpoint: resolve(o.Mountpoint), closed: make(chan struct{})}
	o.Volume.OpenStore = func(location string) (store.Store, error) {
		if within(o.State, p.mountpoint) || filepath.IsAbs(location) && (within(location, p.mountpoint) || within(p.mountpoint, location)) {
			return nil, errors.New("the mount point must not cover the state folder or the store, nor lie in the store")
		}
		return store.Open(location)
	}
	var web net.Listener
	var err error
	if o.HTTP != "" {
		if web, err = monitor.Listen(ctx, o.HTTP); err != nil {
			return err
		}
		defer func() { _ = web.Close() }() // Serve may have done so
	}
	if p.fs, err = vfs.Open(ctx, o.State, o.Volume); err != nil {
		return err
	}
	return p.run(ctx, o, web)
}

func (p *portal) run(ctx context.Context, o Options, web net.Listener) error {
	control, err := listen(o.State)
	if err != nil { // a full disk must not keep the volume from being mounted
		slog.Warn("other commands cannot reach this mount; end it with SIGTERM", "error", err)
	}
	if p.unmounted, err = fusefs.Mount(p.fs, p.mountpoint, resolve(o.State), o.AllowOther); err != nil {
		control.close()
		return errors.Join(err, p.fs.Close())
	}
	work, stop := context.WithCancel(ctx)
	var workers sync.WaitGroup
	workers.Go(func() { gc.Background(work, p.fs) })
	workers.Go(func() { control.serve(work, p) })
	attrs := []any{"mountpoint", p.mountpoint, "version", p.fs.Volume.Status().Version}
	if web != nil {
		attrs = append(attrs, "http", web.Addr().String())
		workers.Go(func() {
			if err := monitor.Serve(work, web, p.fs.Volume.Health, metrics(p.fs)...); err != nil {
				slog.Error("metrics are no longer served", "error", err)
			}
		})
	}
	slog.Info("mounted", attrs...)

	select {
	case <-p.unmounted:
	case <-ctx.Done():
		err = fusefs.Unmount(p.mountpoint, true)
	case <-p.fs.Volume.Fenced():
		err = errors.Join(p.fs.Volume.Health(), fusefs.Unmount(p.mountpoint, true))
	}
	stop()
	control.close()
	p.result = errors.Join(err, p.fs.Close())
	close(p.closed)
	workers.Wait()
	return p.result
}

// unmount leaves the volume mounted if the store does not take what is unsent.
func (p *portal) unmount() error {
	if err := p.fs.Volume.Commit(); err != nil {
		return fmt.Errorf("the volume stays mounted, since its changes are not in the store: %w", err)
	}
	if err := fusefs.Unmount(p.mountpoint, false); err != nil {
		return err
	}
	select {
	case <-p.unmounted:
	case <-time.After(10 * time.Second):
		return errors.New("the volume is still mounted elsewhere, by a bind mount or in another namespace")
	}
	<-p.closed
	return p.result
}
