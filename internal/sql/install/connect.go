package install

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

const connectTimeout = 10 * time.Second

// forgetOwnerSQL undoes what ALTER DATABASE has set. A database's owner may do that,
// and has fewer rights than our sessions.
const forgetOwnerSQL = `
SELECT set_config(name, boot_val, false) FROM pg_settings WHERE source = 'database' AND context = 'user' AND boot_val IS NOT NULL`

// OwnSession returns config with the settings that Cloakroom's own connections
// rely on, whatever the defaults of the role and the database are. Its statements
// are unnamed, since code that runs in a session can replace a named one.
func OwnSession(config *pgx.ConnConfig) *pgx.ConnConfig {
	config = config.Copy()
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = connectTimeout
	}
	maps.Copy(config.RuntimeParams, map[string]string{
		"application_name":              "cloakroom",
		"role":                          "none",
		"search_path":                   "pg_catalog, pg_temp",
		"client_encoding":               "UTF8",
		"standard_conforming_strings":   "on",
		"DateStyle":                     "ISO",
		"TimeZone":                      "UTC",
		"extra_float_digits":            "3",
		"default_transaction_isolation": "read committed",
		"default_transaction_read_only": "off",
		"synchronous_commit":            "local",
		"statement_timeout":             "0",
		"jit":                           "off",
	})
	config.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	config.AfterConnect = func(ctx context.Context, conn *pgconn.PgConn) error {
		return conn.Exec(ctx, forgetOwnerSQL).Close()
	}
	return config
}

// Connect opens a connection with those settings.
func Connect(ctx context.Context, config *pgx.ConnConfig) (*pgx.Conn, error) {
	conn, err := pgx.ConnectConfig(ctx, OwnSession(config))
	const wrongPassword = "28P01"
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	// pgx lists every attempt, and so puts a harmless "server refused TLS" before the cause.
	if ok && onlyOneServer(config) && strings.Contains(err.Error(), "server refused TLS") {
		err = fmt.Errorf("the database at %s refuses the connection: %w", config.Host, refusal)
	}
	if ok && refusal.Code == wrongPassword && config.Password == "" {
		err = fmt.Errorf("%w; give the password in --password-file, $PGPASSWORD or ~/.pgpass", err)
	}
	return conn, err
}

func onlyOneServer(config *pgx.ConnConfig) bool {
	return !slices.ContainsFunc(config.Fallbacks, func(f *pgconn.FallbackConfig) bool {
		return f.Host != config.Host || f.Port != config.Port
	})
}

// IsDown tells a server that is unreachable, starting or stopping from one that
// refuses us.
func IsDown(err error) bool {
	if failure, ok := errors.AsType[*pgconn.PgError](err); ok {
		return failure.Code == "57P03"
	}
	_, unreachable := errors.AsType[net.Error](err)
	return unreachable
}
