package main

import (
	"context"
	"os"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/cloakroom/cloakroom/internal/sql/service"
)

func TestTheDatabasesPasswordComesFromAFileOrTheEnvironment(t *testing.T) {
	t.Chdir(t.TempDir())
	for name, text := range map[string]string{
		"password": "\ufeff\r\n from a file \r\n", "two-lines": "hunter2\nhunter2\n", "pgpass": "\ufeffdb:5432:shop:ann:from pgpass\r\n",
	} {
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	t.Setenv("PGPASSFILE", "pgpass")
	for _, c := range []struct{ variable, file, want string }{
		{"", "", "from pgpass"},
		{"from the environment", "", "from the environment"},
		{"from the environment", "password", "from a file"},
		{"", "two-lines", "on one line"},
		{"", "hunter2", "no such file"},
	} {
		t.Setenv("PGPASSWORD", c.variable)
		var got string
		command := &cobra.Command{SilenceErrors: true, SilenceUsage: true}
		newSQLFlags(command, func(_ context.Context, o service.Options) error {
			got = o.Database.Password
			return nil
		}).addSuperuser()
		args := []string{"--database", "postgres://ann@db:5432/shop"}
		if c.file != "" {
			args = append(args, "--password-file", c.file)
		}
		command.SetArgs(args)
		if err := command.Execute(); err == nil && got != c.want {
			t.Errorf("%+v: got %q", c, got)
		} else if err != nil && (!strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "hunter2")) {
			t.Errorf("%+v: %v", c, err)
		}
	}
}
