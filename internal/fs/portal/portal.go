// Package portal serves a volume, by a mount or over SFTP, and runs the commands
// that act on a volume whether it is being served or not.
package portal

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/cloakroom/cloakroom/internal/fs/audit"
	"github.com/cloakroom/cloakroom/internal/fs/fusefs"
	"github.com/cloakroom/cloakroom/internal/fs/gc"
	"github.com/cloakroom/cloakroom/internal/fs/sftpd"
	"github.com/cloakroom/cloakroom/internal/fs/store"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
)

// Options say how to serve a volume.
type Options struct {
	// Mountpoint is empty for no mount.
	State, Mountpoint string
	AllowOther        bool
	// HTTP is where to serve metrics and the status page, if anywhere.
	HTTP string
	// SFTP is where to serve those who have one of AuthorizedKeys, if anywhere.
	SFTP, AuthorizedKeys string
	// AuditEvery is the pause between audits, or zero for none.
	AuditEvery time.Duration
	Volume     volume.Options
}

type portal struct {
	fs *vfs.FS
	// running is set if the volume is being served, not just open for one command.
	running    bool
	mountpoint string
	mounted    *fusefs.Mounted
	sftp       *sftpd.Server
	audits     *audit.Auditor
	auditsOnce sync.Once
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
func Init(ctx context.Context, statePath, location string, paritySize int64) error {
	if filepath.IsAbs(location) && within(statePath, location) {
		return errStateInStore
	}
	return vfs.Create(ctx, statePath, location, volume.Options{Parity: paritySize})
}

// Serve serves a volume until it is unmounted or ctx ends, and then uploads the rest.
func Serve(ctx context.Context, o Options) (err error) {
	p := &portal{running: true, closed: make(chan struct{})}
	if o.Mountpoint != "" {
		if err := p.prepareMount(&o); err != nil {
			return err
		}
	}
	var d doors
	defer d.close()
	if err := d.open(ctx, o); err != nil {
		return err
	}
	if p.fs, err = vfs.Open(ctx, o.State, o.Volume); err != nil {
		return err
	}
	return p.run(ctx, o, &d)
}

func (p *portal) prepareMount(o *Options) error {
	if _, _, err := fusefs.Find(o.Mountpoint); err == nil {
		return fmt.Errorf("a volume is mounted on %s; if its portal has died, 'cloakroom fs unmount' clears it", o.Mountpoint)
	}
	if info, err := os.Stat(o.Mountpoint); err != nil || !info.IsDir() {
		return fmt.Errorf("the mount point %s is not a folder", o.Mountpoint)
	}
	p.mountpoint = resolve(o.Mountpoint)
	o.Volume.OpenStore = func(location string) (store.Store, error) {
		if within(o.State, p.mountpoint) || filepath.IsAbs(location) && (within(location, p.mountpoint) || within(p.mountpoint, location)) {
			return nil, errors.New("the mount point must not cover the state folder or the store, nor lie in the store")
		}
		return store.Open(location)
	}
	return nil
}

func (p *portal) run(ctx context.Context, o Options, d *doors) error {
	control, err := listen(o.State)
	if err != nil { // a full disk must not keep the volume from being served
		slog.Warn("other commands cannot reach this portal; end it with SIGTERM", "error", err)
	}
	p.fs.Volume.WarnOfParity()
	event, attrs := "serving", []any{"version", p.fs.Volume.Status().Version}
	var unmounted <-chan struct{}
	if p.mountpoint != "" {
		p.mounted, err = fusefs.Mount(p.fs, p.mountpoint, fusefs.Options{State: resolve(o.State), AllowOther: o.AllowOther, Shared: d.sftp != nil})
		if err != nil {
			control.close()
			return errors.Join(err, p.fs.Close())
		}
		event, attrs, unmounted = "mounted", append([]any{"mountpoint", p.mountpoint}, attrs...), p.mounted.Ended
	}
	ofSFTP, err := p.prepareSFTP(d)
	if err != nil {
		control.close()
		return errors.Join(err, p.detach(), p.fs.Close())
	}
	work, stop := context.WithCancel(ctx)
	var workers sync.WaitGroup
	workers.Go(func() { gc.Background(work, p.fs) })
	workers.Go(func() { control.serve(work, p) })
	if o.AuditEvery > 0 {
		workers.Go(func() { p.auditRegularly(work, o.AuditEvery) })
	}
	if p.sftp != nil {
		workers.Go(func() { p.sftp.Serve(work, d.sftp) })
	}
	if d.web != nil {
		attrs = append(attrs, "http", d.web.Addr().String())
		workers.Go(func() {
			if err := p.face().Serve(work, d.web); err != nil {
				slog.Error("metrics are no longer served", "error", err)
			}
		})
	}
	slog.Info(event, append(attrs, ofSFTP...)...)

	select {
	case <-unmounted:
	case <-ctx.Done():
		err = p.detach()
	case <-p.fs.Volume.Fenced():
		err = errors.Join(p.fs.Volume.Health(), p.detach())
	}
	stop()
	control.close()
	p.result = errors.Join(err, p.fs.Close())
	close(p.closed)
	workers.Wait()
	return p.result
}

// detach takes the mount away, if there is one, even while it is in use.
func (p *portal) detach() error {
	if p.mounted == nil {
		return nil
	}
	return fusefs.Unmount(p.mountpoint, true)
}

// unmount leaves the volume mounted if the store does not take what is unsent.
func (p *portal) unmount() error {
	if p.mounted == nil {
		return errors.New("an earlier portal left that mount behind; clear it with fusermount3 -u")
	}
	if err := p.fs.Volume.Commit(); err != nil {
		return fmt.Errorf("the volume stays mounted, since its changes are not in the store: %w", err)
	}
	if err := fusefs.Unmount(p.mountpoint, false); err != nil {
		return err
	}
	select {
	case <-p.mounted.Ended:
	case <-time.After(10 * time.Second):
		return errors.New("the volume is still mounted elsewhere, by a bind mount or in another namespace")
	}
	<-p.closed
	return p.result
}
