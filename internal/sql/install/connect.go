package install

import (
	"context"
	"errors"
	"maps"
	"net"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

const connectTimeout = 10 * time.Second

// OwnSession returns config with the settings that Cloakroom's own connections
// rely on, whatever the defaults of the role and the database are.
func OwnSession(config *pgx.ConnConfig) *pgx.ConnConfig {
	config = config.Copy()
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = connectTimeout
	}
	maps.Copy(config.RuntimeParams, map[string]string{
		"application_name":              "cloakroom",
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
	return config
}

// Connect opens a connection with those settings.
func Connect(ctx context.Context, config *pgx.ConnConfig) (*pgx.Conn, error) {
	return pgx.ConnectConfig(ctx, OwnSession(config))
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
