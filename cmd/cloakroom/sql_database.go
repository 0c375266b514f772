package main

import (
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/jackc/pgpassfile"
	"github.com/jackc/pgx/v5"

	"github.com/cloakroom/cloakroom/internal/flagvalue"
	"github.com/cloakroom/cloakroom/internal/textfile"
)

func (f *sqlFlags) addDatabase(usage string) {
	f.set.Var(flagvalue.Text(&f.databaseURL), "database", usage+" (required)")
	f.required = append(f.required, "database")
}

func (f *sqlFlags) addSuperuser() {
	f.addDatabase("`URL` of the database, as a superuser")
	f.set.Var(flagvalue.Text(&f.passwordFile), "password-file", "read its password from this `file`, instead of $PGPASSWORD or ~/.pgpass")
}

func (f *sqlFlags) parseDatabase() (err error) {
	if f.databaseURL == "" {
		return nil
	}
	// The parser's own error may quote the password.
	if f.Database, err = pgx.ParseConfig(f.databaseURL); err != nil {
		return usageErrorf("--database must be a URL such as postgres://USER@HOST:5432/NAME, and any files that it names must be readable")
	}
	if f.passwordFile != "" {
		f.Database.Password, err = textfile.Password(f.passwordFile)
	} else if f.Database.Password == "" && !strings.Contains(f.databaseURL, "passfile") {
		f.Database.Password = passwordInPgpass(f.Database)
	}
	return err
}

// passwordInPgpass reads that file again, as pgx overlooks what follows a byte-order mark.
func passwordInPgpass(c *pgx.ConnConfig) string {
	path := os.Getenv("PGPASSFILE")
	if home, err := os.UserHomeDir(); path == "" && err == nil {
		path = filepath.Join(home, ".pgpass")
	}
	text, err := textfile.Read(path)
	if _, unopened := errors.AsType[*fs.PathError](err); err != nil && !unopened {
		slog.Warn("ignoring a file of passwords", "error", err) // the server may well ask for none
	}
	entries, err := pgpassfile.ParsePassfile(strings.NewReader(text))
	if err != nil {
		return ""
	}
	host := c.Host
	if filepath.IsAbs(host) {
		host = "localhost"
	}
	return entries.FindPassword(host, strconv.Itoa(int(c.Port)), c.Database, c.User)
}
