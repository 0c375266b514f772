package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cloakroom/cloakroom/internal/flagvalue"
	"github.com/cloakroom/cloakroom/internal/sql/explain"
	"github.com/cloakroom/cloakroom/internal/sql/policy"
	"github.com/cloakroom/cloakroom/internal/sql/service"
)

func newSQLExplainCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "explain [STATEMENT]",
		Short: "Say what is cached, what invalidates it, and what the edge learns",
		Long: `Say of one statement, or else of all live templates, whether it is cached, which
writes invalidate it, what the edge learns, and its hit ratio. Nothing is run or changed.`,
		Example: `  cloakroom sql explain --database postgres://postgres@db/shop --state ./state
  cloakroom sql explain --database postgres://postgres@db/shop --policy draft.txt 'SELECT * FROM items WHERE id = 7'`,
	}
	var (
		options explain.Options
		asJSON  bool
	)
	f := newSQLFlags(command, func(ctx context.Context, o service.Options) error {
		if err := completeExplainOptions(&options, o); err != nil {
			return err
		}
		report, err := explain.Run(ctx, options)
		switch {
		case err != nil:
			return err
		case asJSON:
			return report.WriteJSON(command.OutOrStdout())
		}
		return report.WriteText(command.OutOrStdout())
	})
	f.addSuperuser()
	f.set.Var(flagvalue.Text(&f.State), "state", "`folder` with the key of a serve or home on this host, to ask for its policy and hit ratios")
	f.set.Var(flagvalue.Text(&f.Policy), "policy", "check this policy `file`, and explain under it")
	f.set.BoolVar(&asJSON, "json", false, "print JSON")
	command.Args = func(_ *cobra.Command, args []string) error {
		switch {
		case len(args) > 1:
			return usageErrorf("give one statement, in quotes")
		case len(args) == 0 && f.State == "":
			return usageErrorf("give a statement, or --state for all live templates")
		case len(args) == 1 && strings.TrimSpace(args[0]) == "":
			return usageErrorf("the statement is empty")
		case len(args) == 1:
			options.Statement = &args[0]
		}
		return nil
	}
	return command
}

func completeExplainOptions(options *explain.Options, o service.Options) (err error) {
	options.Database = o.Database
	if o.Policy != "" {
		if options.Policy, err = policy.Load(o.Policy); err != nil {
			return err
		}
	}
	if o.State == "" {
		return nil
	}
	key, err := service.LoadKey(o.State)
	if err == nil {
		options.Home = new(explain.NewSocket(key, o.Database))
	}
	return err
}
