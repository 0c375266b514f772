package main

import (
	"context"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/cloakroom/cloakroom/internal/flagvalue"
	"github.com/cloakroom/cloakroom/internal/sql/service"
)

func newSQLCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "sql",
		Short: "A PostgreSQL result cache on an edge that you do not trust",
		Example: `  cloakroom sql setup --database postgres://postgres@db/shop --state ./state
  cloakroom sql serve --database postgres://postgres@db/shop --state ./state`,
	}
	command.AddCommand(newSQLSetupCommand(), newSQLTeardownCommand(), newSQLServeCommand(),
		newSQLHomeCommand(), newSQLEdgeCommand(), newSQLGatewayCommand(), newSQLExplainCommand())
	return command
}

// sqlFlags are the flags of the sql commands. Each command adds those that it takes.
type sqlFlags struct {
	service.Options
	databaseURL  string
	auditPercent float64
	set          *pflag.FlagSet
	required     []string
	manyApps     bool
}

// newSQLFlags makes command check its flags, and then call run.
func newSQLFlags(command *cobra.Command, run func(context.Context, service.Options) error) *sqlFlags {
	f := &sqlFlags{set: command.Flags()}
	f.set.SortFlags = false
	command.RunE = func(c *cobra.Command, _ []string) error {
		if err := f.check(); err != nil {
			return err
		}
		return run(c.Context(), f.Options)
	}
	return f
}

func (f *sqlFlags) addDatabase(usage string) {
	f.set.Var(flagvalue.Text(&f.databaseURL), "database", usage)
	f.required = append(f.required, "database")
}

func (f *sqlFlags) addState() {
	f.set.Var(flagvalue.Text(&f.State), "state", "private `folder` that holds the key")
	f.required = append(f.required, "state")
}

func (f *sqlFlags) check() (err error) {
	for _, name := range f.required {
		if !f.set.Changed(name) {
			return usageErrorf("--%s is required", name)
		}
	}
	if f.databaseURL != "" {
		// The parser's own error may quote the password.
		if f.Database, err = pgx.ParseConfig(strings.TrimSpace(f.databaseURL)); err != nil {
			return usageErrorf("--database must be a URL such as postgres://USER@HOST:5432/NAME, and any files that it names must be readable")
		}
	}
	if err := f.checkNATS(); err != nil {
		return err
	}
	if f.set.Lookup("audit") != nil {
		return f.checkGateway()
	}
	return nil
}
