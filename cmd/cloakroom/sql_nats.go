package main

import (
	"slices"

	"github.com/cloakroom/cloakroom/internal/flagvalue"
	"github.com/cloakroom/cloakroom/internal/sql/bus"
	"github.com/cloakroom/cloakroom/internal/sql/service"
)

var natsLoginFlags = []string{"nats-credentials", "nats-ca", "nats-cert", "nats-key"}

func (f *sqlFlags) addNATS(url, usage string) {
	f.NATS = url
	f.set.Var(flagvalue.Text(&f.NATS), "nats", usage+"; several, with commas, for a cluster")
	f.set.Var(flagvalue.Text(&f.Cluster.Credentials), "nats-credentials",
		"`file` with USER:PASSWORD, a token, an NKey seed or NATS credentials; or put its text in "+service.CredentialsVariable)
	f.set.Var(flagvalue.Text(&f.Cluster.CA), "nats-ca", "require TLS of NATS, and trust the certificates in this `file`")
	f.set.Var(flagvalue.Text(&f.Cluster.Cert), "nats-cert", "`file` with a client certificate for NATS")
	f.set.Var(flagvalue.Text(&f.Cluster.Key), "nats-key", "`file` with that certificate's key")
}

func (f *sqlFlags) addApp() {
	f.set.Var(flagvalue.List(&f.Cluster.Apps), "app", "`name` of the application, where several share NATS")
}

func (f *sqlFlags) addApps() {
	f.manyApps = true
	f.set.Var(flagvalue.List(&f.Cluster.Apps), "app",
		"`names` of the applications to serve, with commas; "+bus.AppPlaceholder+" stands for each in the files' names and in a user's")
}

func (f *sqlFlags) addEdgeName(usage string) {
	f.set.Var(flagvalue.Parsed(&f.Cluster.Edge, bus.ParseName), "edge", usage)
}

func (f *sqlFlags) checkNATS() error {
	apps := f.Cluster.Apps
	for i, app := range apps {
		if _, err := bus.ParseName(app); err != nil {
			return usageErrorf("--app %q: %v", app, err)
		}
		if slices.Contains(apps[:i], app) {
			return usageErrorf("--app names %s twice", app)
		}
	}
	switch {
	case f.set.Changed("app") && len(apps) == 0:
		return usageErrorf("--app names no application")
	case len(apps) > 1 && !f.manyApps:
		return usageErrorf("--app takes one name here; only an edge serves several applications")
	case (f.Cluster.Cert == "") != (f.Cluster.Key == ""):
		return usageErrorf("--nats-cert and --nats-key go together")
	}
	if i := slices.IndexFunc(natsLoginFlags, f.set.Changed); i >= 0 && f.NATS == "" {
		return usageErrorf("--%s needs --nats; the embedded server has neither logins nor TLS", natsLoginFlags[i])
	}
	return nil
}
