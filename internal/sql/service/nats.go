package service

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/cloakroom/cloakroom/internal/sql/bus"
	"github.com/cloakroom/cloakroom/internal/textfile"
)

// CredentialsVariable may hold what a credentials file would.
const CredentialsVariable = "CLOAKROOM_NATS_CREDENTIALS" //nolint:gosec // a name, not a secret

// Cluster places a role on NATS. Its zero value has the default names and no login.
type Cluster struct {
	// Apps has one name, except for an edge.
	Apps []string
	Edge string
	// Credentials, CA, Cert and Key name files.
	Credentials, CA, Cert, Key string
}

func (c Cluster) apps() []string {
	if len(c.Apps) == 0 {
		return []string{bus.DefaultName}
	}
	return c.Apps
}

// connect opens an application's connection to NATS.
func connect(o Options, app string) (*bus.Conn, error) {
	c := o.Cluster
	file := func(path string) string { return strings.ReplaceAll(path, bus.AppPlaceholder, app) }
	credentials, err := loadCredentials(file(c.Credentials), app)
	if err != nil {
		return nil, err
	}
	return bus.Connect(bus.Config{URL: o.NATS, App: app, Edge: c.Edge, Credentials: credentials, CA: file(c.CA), Cert: file(c.Cert), Key: file(c.Key)})
}

func loadCredentials(path, app string) (credentials bus.Credentials, err error) {
	source, text := CredentialsVariable, os.Getenv(CredentialsVariable)
	if path != "" {
		source = "the --nats-credentials file of application " + app
		text, err = textfile.Read(path)
	} else if text == "" {
		return credentials, nil
	}
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		err = failure.Err // the secret itself may have been given in place of a path
	}
	if err == nil {
		credentials, err = bus.ParseCredentials(text, app)
	}
	if err != nil {
		return credentials, fmt.Errorf("%s: %w", source, err)
	}
	return credentials, nil
}
