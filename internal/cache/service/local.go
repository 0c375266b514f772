package service

import (
	"context"
	"crypto/tls"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/cloakroom/cloakroom/internal/cache/direct"
	"github.com/cloakroom/cloakroom/internal/cache/localsocket"
	"github.com/cloakroom/cloakroom/internal/cache/protocol"
	"github.com/cloakroom/cloakroom/internal/cache/server"
	"github.com/cloakroom/cloakroom/internal/cache/store"
)

// hasOpenPort reports whether some TCP port needs no client certificate.
func (o Options) hasOpenPort() bool {
	return slices.ContainsFunc(o.Listen, func(address Address) bool {
		return o.TLS == nil || address.NoTLS || o.TLS.ClientAuth != tls.RequireAndVerifyClientCert
	})
}

// localMode lets other users connect if any of them could be served. Which of
// them are is decided by their credentials.
func (o Options) localMode() fs.FileMode {
	const writableByOthers = 0o022
	if len(o.LocalUsers) > 0 || o.hasOpenPort() || o.Socket != "" && o.SocketMode&writableByOthers != 0 {
		return 0o666
	}
	return 0o600
}

// newLocalServer returns nil without a local socket.
func (o Options) newLocalServer(items *store.Store) (*localsocket.Server, error) {
	if o.Local == "" {
		return nil, nil
	}
	path, err := filepath.Abs(o.Local)
	reach := localsocket.Reach{Everyone: o.hasOpenPort()}
	if err == nil && o.Socket != "" {
		reach.SocketFile, err = filepath.Abs(o.Socket)
	}
	if err != nil {
		return nil, err
	}
	return localsocket.New(path, &direct.Host{Store: items, Users: o.LocalUsers}, reach), nil
}

// serveLocal counts rings among cache's connections.
func (s *service) serveLocal(ctx context.Context, cache *server.Server) {
	s.local.Serve(ctx, s.sockets.local, func() *protocol.Session {
		session := cache.NewSession()
		if session == nil {
			cache.Handler.Reject()
		}
		return session
	})
}
