package service

import (
	"context"
	"log/slog"
	"os"

	"github.com/cloakroom/cloakroom/internal/cache/certs"
	"github.com/cloakroom/cloakroom/internal/cache/protocol"
	"github.com/cloakroom/cloakroom/internal/cache/users"
)

// access is the files that decide who is served. Each is nil if it is not in use.
type access struct {
	users *users.File
	certs *certs.Server
}

func loadAccess(o Options) (a access, err error) {
	if o.UsersFile != "" {
		a.users, err = users.Load(o.UsersFile)
	}
	if o.TLS == nil || err != nil {
		return a, err
	}
	policy := *o.TLS
	if o.Attest {
		if policy.Own, err = attestedCertificate(o); err != nil {
			return a, err
		}
	}
	a.certs, err = certs.NewServer(policy)
	return a, err
}

func (a access) apply(settings *protocol.Settings) {
	if a.users != nil {
		settings.Authenticate = a.users.Check
	}
	if a.certs != nil {
		settings.RefreshCerts = a.certs.Reload
	}
}

// reloadOn reads the files again at each signal, until ctx ends.
func (a access) reloadOn(ctx context.Context, signals <-chan os.Signal) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-signals:
		}
		if a.users != nil {
			logReload("users", a.users.Reload())
		}
		if a.certs != nil {
			logReload("certificates", a.certs.Reload())
		}
	}
}

func logReload(what string, err error) {
	if err != nil {
		slog.Error("kept the old "+what, "error", err)
	} else {
		slog.Info("reloaded the " + what)
	}
}
