package main

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/cloakroom/cloakroom/internal/flagvalue"
	"github.com/cloakroom/cloakroom/internal/monitor"
	"github.com/cloakroom/cloakroom/internal/sql/clue"
	"github.com/cloakroom/cloakroom/internal/sql/service"
)

const defaultNATS = "127.0.0.1:4222"

func newSQLServeCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "serve",
		Short:   "Run gateway, edge and home in one process",
		Example: "  cloakroom sql serve --database postgres://postgres@db/shop --state ./state --listen 6432",
	}
	f := newSQLFlags(command, service.Serve)
	f.addSuperuser()
	f.addState()
	f.addGateway()
	f.addHome()
	f.addMemory()
	f.addHTTP()
	return command
}

func newSQLHomeCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "home",
		Short:   "Follow the database and publish clues (trusted)",
		Example: "  cloakroom sql home --database postgres://postgres@db/shop --state ./state",
	}
	f := newSQLFlags(command, func(ctx context.Context, o service.Options) error {
		if o.NATS != "" && command.Flags().Changed("listen") {
			return usageErrorf("--listen is for the embedded NATS server, which --nats replaces")
		}
		return service.Home(ctx, o)
	})
	f.addSuperuser()
	f.addState()
	f.addListen(defaultNATS, "`address` of the embedded NATS server")
	f.addNATS("", "use the NATS server at this `URL` instead")
	f.addApp()
	f.addHome()
	f.addHTTP()
	return command
}

func newSQLEdgeCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "edge",
		Short:   "Hold sealed results (untrusted, has no key)",
		Example: "  cloakroom sql edge --nats nats://home:4222 --memory 1024",
	}
	f := newSQLFlags(command, service.Edge)
	f.addNATS("nats://"+defaultNATS, "`URL` of the NATS server")
	f.addApps()
	f.addEdgeName("`name` of this edge, where an application has several")
	f.addMemory()
	f.addHTTP()
	return command
}

func newSQLGatewayCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "gateway",
		Short:   "Serve PostgreSQL clients (trusted)",
		Example: "  cloakroom sql gateway --database postgres://db --state ./state --nats nats://home:4222",
	}
	f := newSQLFlags(command, service.Gateway)
	f.addDatabase("`URL` of the server; only its address and TLS settings are used")
	f.addState()
	f.addNATS("nats://"+defaultNATS, "`URL` of the NATS server")
	f.addApp()
	f.addEdgeName("`name` of the edge to use, where the application has several")
	f.addGateway()
	f.addHTTP()
	return command
}

func (f *sqlFlags) addListen(address, usage string) {
	f.Listen = address
	f.set.Var(flagvalue.Parsed(&f.Listen, monitor.ParseAddress), "listen", usage)
}

func (f *sqlFlags) addHome() {
	f.set.Var(flagvalue.Text(&f.Policy), "policy", "`file` that sets what the edge may learn of each column; read again when it changes")
	f.set.Var(&f.Clues, "clues", "`strategy` for clues: opportunistic, database, parameter or none")
}

func (f *sqlFlags) addMemory() {
	f.Memory = 256 << 20
	f.set.Var(flagvalue.Megabytes(&f.Memory), "memory", "bound on the edge's results and their index")
}

func (f *sqlFlags) addHTTP() {
	addHTTPFlag(f.set, &f.HTTP)
}

func (f *sqlFlags) addGateway() {
	f.addListen("127.0.0.1:6432", "`address` for clients: HOST:PORT, or a port on loopback")
	f.set.Var(flagvalue.Text(&f.TLSCert), "tls-cert", "require TLS of clients, with the certificate in this `file`")
	f.set.Var(flagvalue.Text(&f.TLSKey), "tls-key", "`file` with the certificate's key")
	f.Cache.MaxAge, f.auditPercent = 5*time.Minute, 0.5
	f.set.Var(flagvalue.Duration(&f.Cache.MaxAge), "max-age", "never serve an older result, whatever the edge does")
	f.set.Var(flagvalue.Percent(&f.auditPercent), "audit", "share of the hits to compare with the database")
}

func (f *sqlFlags) checkGateway() error {
	switch {
	case (f.TLSCert == "") != (f.TLSKey == ""):
		return usageErrorf("--tls-cert and --tls-key go together")
	case f.Cache.MaxAge < clue.Lease:
		return usageErrorf("--max-age must be at least %v", clue.Lease)
	}
	f.Cache.AuditShare = f.auditPercent / 100
	return nil
}
