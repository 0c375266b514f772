// Package ideal runs the paper's two small examples through `cloakroom sql serve`, and
// counts the reads that reach the database against those of a cache that drops a result
// only if it has changed. It times nothing.
package ideal

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/cloakroom/cloakroom/internal/bench/report"
	"github.com/cloakroom/cloakroom/internal/bench/sqlbench/rig"
	"github.com/cloakroom/cloakroom/internal/progress"
)

// Section presents the results.
var Section = report.Section{
	Suite: "ideal", Title: "Database reads against the ideal cache", Quantity: "database reads",
	Method: "One client runs the templates of the paper's SIMPLE-BBOARD and SIMPLE-AUCTION through sql serve with its default " +
		"settings, on tables with the default replica identity. One statement in ten is a write. Every answer is compared with " +
		"the database's. PostgreSQL counts the reads that reach it, audits included, once the caches are warm. " +
		"Home's lookups are its statements that read the examples' tables; they are not among the reads.",
}

const (
	atMost = 1.2

	// Each party has a user of its own, so that PostgreSQL counts their statements apart.
	clientUser = "client"
	homeUser   = "home"
)

// Options say what to run.
type Options struct {
	// Program is the cloakroom binary.
	Program string
	// Statements are counted for each example, after half as many to warm the caches.
	Statements int
	// Judged holds the results to their target.
	Judged   bool
	Progress io.Writer
}

// Run returns the results that it has, even with an error. A stale answer is an error.
func Run(ctx context.Context, o Options) (results []report.Result, err error) {
	r, err := rig.Start(ctx, o.Program, "shared_preload_libraries=pg_stat_statements", "pg_stat_statements.track=all", "fsync=off", "autovacuum=off")
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, r.Stop()) }()
	if err := errors.Join(r.AddUser(ctx, clientUser, "IN ROLE pg_read_all_data, pg_write_all_data"), r.AddUser(ctx, homeUser, "SUPERUSER")); err != nil {
		return nil, err
	}
	bar := progress.Start(o.Progress, Section.Suite, len(examples()))
	defer bar.Close()
	for i, e := range examples() {
		counted, err := e.run(ctx, r, fmt.Sprint("example", i), o.Statements)
		if err != nil {
			return results, fmt.Errorf("%s: %w", e.name, err)
		}
		results = append(results, counted.result(e.name, o.Judged))
		bar.Advance(1)
	}
	return results, nil
}

func (c counts) result(name string, judged bool) report.Result {
	result := report.Summarize(name, "the ideal cache", "reads", []report.Round{{Ours: c.databaseReads, Peer: c.idealReads}})
	result.Suite = Section.Suite
	result.Details = []report.Detail{
		{Name: "answers checked", Ours: c.reads, OursOnly: true},
		{Name: "writes", Ours: c.writes, OursOnly: true},
		{Name: "audits among the reads", Ours: c.audits, OursOnly: true},
		{Name: "home's lookups", Ours: c.lookups, OursOnly: true},
		{Name: "reads and lookups", Ours: c.databaseReads + c.lookups, Peer: c.idealReads},
	}
	if judged {
		result.Judge(report.Target{AtMost: atMost})
	}
	return result
}
