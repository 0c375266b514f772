package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/spf13/cobra"

	"github.com/cloakroom/cloakroom/internal/sql/install"
	"github.com/cloakroom/cloakroom/internal/sql/service"
)

func newSQLSetupCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "setup",
		Short: "Check a database, prepare it for caching, and make the key",
		Example: `  cloakroom sql setup --database postgres://postgres@db/shop --state ./state
  cloakroom sql setup --print --state ./state > setup.sql`,
	}
	f := newSQLFlags(command, func(ctx context.Context, o service.Options) error {
		if err := service.EnsureKey(o.State); err != nil {
			return err
		}
		return changeDatabase(ctx, command, o, install.Setup, "The database is ready for `cloakroom sql serve`.")
	})
	f.addSuperuser()
	f.addState()
	addPrintFlag(command, f, install.SetupSQL())
	return command
}

func newSQLTeardownCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "teardown",
		Short:   "Remove from a database all that setup made there",
		Example: "  cloakroom sql teardown --database postgres://postgres@db/shop",
	}
	f := newSQLFlags(command, func(ctx context.Context, o service.Options) error {
		return changeDatabase(ctx, command, o, install.Teardown, "Nothing of Cloakroom's is left in the database.")
	})
	f.addSuperuser()
	f.set.String("state", "", "accepted as for setup; the key in this `folder` is left alone")
	addPrintFlag(command, f, install.TeardownSQL())
	return command
}

func addPrintFlag(command *cobra.Command, f *sqlFlags, sql string) {
	printOnly := f.set.Bool("print", false, "print the SQL, and leave the database alone")
	change := command.RunE
	command.RunE = func(c *cobra.Command, args []string) error {
		if !*printOnly {
			return change(c, args)
		}
		if f.State != "" {
			if err := service.EnsureKey(f.State); err != nil {
				return err
			}
		}
		_, err := fmt.Fprint(c.OutOrStdout(), sql)
		return err
	}
}

func changeDatabase(ctx context.Context, command *cobra.Command, o service.Options, change func(context.Context, *pgx.Conn) error, done string) error {
	conn, err := install.Connect(ctx, o.Database)
	if err != nil {
		return err
	}
	if err := errors.Join(change(ctx, conn), conn.Close(ctx)); err != nil {
		return err
	}
	_, err = fmt.Fprintln(command.OutOrStdout(), done)
	return err
}
