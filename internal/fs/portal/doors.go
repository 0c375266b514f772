package portal

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/cloakroom/cloakroom/internal/fs/sftpd"
	"github.com/cloakroom/cloakroom/internal/fs/sftpfs"
	"github.com/cloakroom/cloakroom/internal/monitor"
)

// doors are the ways in over the network. They are opened before the volume is,
// so that a wrong flag changes nothing.
type doors struct {
	web, sftp net.Listener
	keys      *sftpd.Keys
}

// open leaves what it has opened to close, even if it fails.
func (d *doors) open(ctx context.Context, o Options) (err error) {
	if o.HTTP != "" {
		if d.web, err = monitor.Listen(ctx, o.HTTP); err != nil {
			return err
		}
	}
	if o.SFTP == "" {
		return nil
	}
	if o.Mountpoint != "" && within(o.AuthorizedKeys, o.Mountpoint) {
		return errors.New("the authorized keys must not lie under the mount point")
	}
	if d.keys, err = sftpd.ReadKeys(o.AuthorizedKeys); err != nil {
		return err
	}
	if d.sftp, err = new(net.ListenConfig).Listen(ctx, "tcp", o.SFTP); err != nil {
		return fmt.Errorf("cannot listen on %s for --sftp: %w", o.SFTP, err)
	}
	return nil
}

func (d *doors) close() {
	for _, listener := range []net.Listener{d.web, d.sftp} {
		if listener != nil {
			_ = listener.Close() // its server may have done so
		}
	}
}

// prepareSFTP returns what the log should say of it.
func (p *portal) prepareSFTP(d *doors) (attrs []any, err error) {
	if d.sftp == nil {
		return nil, nil
	}
	var kernel sftpfs.Watcher
	if p.mounted != nil {
		kernel = p.mounted
	}
	if p.sftp, err = sftpd.New(p.fs, kernel, d.keys, p.fs.Volume.HostKey()); err != nil {
		return nil, err
	}
	key := p.sftp.HostKey()
	return []any{
		"sftp", d.sftp.Addr().String(), "fingerprint", ssh.FingerprintSHA256(key),
		"host_key", strings.TrimSpace(string(ssh.MarshalAuthorizedKey(key))),
	}, nil
}
