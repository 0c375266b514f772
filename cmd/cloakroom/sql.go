package main

import (
	"context"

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
	passwordFile string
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

func (f *sqlFlags) addState() {
	f.set.Var(flagvalue.Text(&f.State), "state", "private `folder` that holds the key (required)")
	f.required = append(f.required, "state")
}

func (f *sqlFlags) check() error {
	for _, name := range f.required {
		if !f.set.Changed(name) {
			return usageErrorf("--%s is required", name)
		}
	}
	if err := f.checkNATS(); err != nil {
		return err
	}
	if f.set.Lookup("audit") != nil {
		if err := f.checkGateway(); err != nil {
			return err
		}
	}
	return f.parseDatabase()
}
