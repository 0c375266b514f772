package home

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/cloakroom/cloakroom/internal/sql/analysis"
	"github.com/cloakroom/cloakroom/internal/sql/canon"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

const (
	// maxKeys bounds a lookup's probes of an index, and maxFanOut the rows of each.
	maxKeys   = 4096
	maxFanOut = 256
	// maxLookupRows bounds what the server gathers for one lookup.
	maxLookupRows = 16384
	// A longer value counts as unknown.
	maxValue = 8192
)

var typeNames = map[canon.Family]string{
	canon.Integer: "int8", canon.Text: "text", canon.Bool: "bool", canon.UUID: "uuid",
	canon.Date: "date", canon.Timestamp: "timestamp", canon.TimestampTZ: "timestamptz",
}

// lookups are those of one round.
type lookups struct {
	home      *Home
	past      *past
	inspector *analysis.Inspector
	deadline  time.Time
	// answers lets watches share a lookup.
	answers map[string][][]*string
}

// probe is a condition on a column, which each key of a lookup gives a value for.
type probe struct {
	column   plan.Column
	operator string
}

func equalTo(columns ...plan.Column) (probes []probe) {
	for _, column := range columns {
		probes = append(probes, probe{column, "="})
	}
	return probes
}

// keyOf returns a row's values for the probes, unless one is unknown or NULL.
func keyOf(row plan.Row, probes []probe) (key []string, ok bool) {
	for _, p := range probes {
		value, known := row[p.column.Name]
		if !known || value.Null {
			return nil, false
		}
		key = append(key, string(value.Data))
	}
	return key, true
}

// matching selects at most limit rows for the key that begins at place i of $1.
func matching(source plan.Source, probes []probe, list string, limit int) string {
	conditions := []string{sameTableSQL}
	for n, p := range probes {
		conditions = append(conditions, fmt.Sprintf("%s %s $1[k.i + %d]::%s", quoted(p.column.Name), p.operator, n, typeNames[p.column.Family]))
	}
	return fmt.Sprintf("(SELECT %s FROM ONLY %s t WHERE %s LIMIT %d)", list, source.Name, strings.Join(conditions, " AND "), limit)
}

func quoted(column string) string { return pgx.Identifier{"t", column}.Sanitize() }

// rows returns, for each key, up to limit rows with the given columns.
func (l *lookups) rows(ctx context.Context, source plan.Source, probes []probe, keys [][]string, columns []string, limit int) (_ [][]plan.Row, ok bool) {
	// A letter before each value tells it from one that is too long to fetch.
	values := []string{"k.i::text"}
	for _, column := range columns {
		values = append(values, fmt.Sprintf(
			"CASE WHEN pg_column_size(%[1]s) > %[2]d THEN '' WHEN num_nulls(%[1]s) = 0 THEN left(concat('v', %[1]s), %[2]d) END", quoted(column), maxValue))
	}
	subquery := matching(source, probes, "ARRAY["+strings.Join(values, ", ")+"] found", limit)
	answer, ok := l.ask(ctx, lookup{source: source, probes: probes, columns: columns}, subquery, keys)
	byKey := make([][]plan.Row, len(keys))
	for _, found := range answer {
		row := plan.Row{}
		for n, value := range found[1:] {
			if value == nil {
				row[columns[n]] = canon.Value{Null: true}
			} else if *value != "" && len(*value) < maxValue {
				row[columns[n]] = canon.Value{Data: []byte((*value)[1:])}
			}
		}
		i := (number(found[0]) - 1) / len(probes)
		byKey[i] = append(byKey[i], row)
	}
	return byKey, ok
}

// counts returns, for each key, how many rows match, up to limit.
func (l *lookups) counts(ctx context.Context, source plan.Source, probes []probe, keys [][]string, limit int) (_ []int, ok bool) {
	subquery := "(SELECT ARRAY[k.i::text, count(*)::text] found FROM " + matching(source, probes, "", limit) + " m)"
	answer, ok := l.ask(ctx, lookup{source: source, probes: probes}, subquery, keys)
	byKey := make([]int, len(keys))
	for _, found := range answer {
		byKey[(number(found[0])-1)/len(probes)] = number(found[1])
	}
	return byKey, ok
}

func number(text *string) int {
	n, _ := strconv.Atoi(*text) // the server wrote it
	return n
}

// ask completes a lookup that runs a subquery for each key, and makes it. If that
// fails, the caller must drop more.
func (l *lookups) ask(ctx context.Context, wanted lookup, subquery string, keys [][]string) (answer [][]*string, ok bool) {
	if len(keys) == 0 {
		return nil, true
	}
	for _, key := range keys {
		wanted.keys = append(wanted.keys, key...)
	}
	wanted.sql = fmt.Sprintf("SELECT found FROM generate_series(1, cardinality($1), %d) k(i), LATERAL %s r LIMIT %d", len(keys[0]), subquery, maxLookupRows)
	name := wanted.sql + "\x00" + strings.Join(wanted.keys, "\x00")
	if answer, ok = l.answers[name]; ok {
		return answer, true
	}
	if l.deadline.IsZero() {
		l.deadline = time.Now().Add(lookupTime)
	}
	var err error
	switch {
	case len(keys) > maxKeys:
		err = errTooMuch
	case l.past.epoch == nil || time.Now().After(l.deadline):
		err = errNoTime
	default:
		l.home.lookups.Add(1)
		answer, err = l.past.look(ctx, l.inspector, wanted)
		if len(answer) == maxLookupRows {
			err = errTooMuch
		}
	}
	if err != nil {
		l.home.failedLookups.Add(1)
		slog.Debug("a lookup failed, so more results are dropped", "table", wanted.source.Name, "reason", reasonOf(err))
		return nil, false
	}
	l.answers[name] = answer
	return answer, true
}

// reasonOf leaves out the server's text, which may quote a value.
func reasonOf(err error) string {
	if failure, ok := errors.AsType[*pgconn.PgError](err); ok {
		return "SQLSTATE " + failure.Code
	}
	return err.Error()
}
