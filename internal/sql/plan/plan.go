// Package plan is what the two trusted roles share: home's verdict on a template,
// and the rules by which a result and a changed row each get their tags. Those
// rules must agree, so they sit side by side in query.go and update.go.
package plan

import (
	"time"

	"github.com/cloakroom/cloakroom/internal/sql/canon"
	"github.com/cloakroom/cloakroom/internal/sql/clue"
)

// Template asks home for a plan.
type Template struct {
	Epoch clue.Epoch
	SQL   string
	// Types has the parameters' types, with zero for those to be inferred.
	Types []uint32
	// Schemas is the session's effective search path, as an array literal.
	Schemas string
}

// Plan is home's verdict on a template. It holds for one epoch.
type Plan struct {
	// Refusal says why results are not cached. It is empty if they are.
	Refusal string
	// ReadOnly is set if the template can change neither data nor the session.
	ReadOnly bool
	// Exact is set if the clues take in every condition that selects the rows.
	Exact  bool
	Inputs []Input
	Reads  []Read
}

// Input says what a parameter's text depends on, besides itself.
type Input struct {
	Family canon.Family
	// Clock is set if it can be 'now'.
	Clock bool
	// Settings is set if DateStyle, TimeZone or the like bear on it.
	Settings bool
}

// Column is a column whose values have a canonical form.
type Column struct {
	Name   string
	Family canon.Family
}

// Watch tells home which tags to publish when a table changes. Templates that
// need the same tags share one.
type Watch struct {
	// Tables are those that hold the rows: a table and all its descendants.
	Tables []uint32
	// Used is the paper's S and P together: the columns that select or are kept.
	Used []string
	// Equal and Range are columns that every row of a result is selected by.
	Equal []Column
	Range *Column
	// Key names a row in a result clue.
	Key []Column
	// Referrer is set if a row only counts when a foreign key points at it.
	Referrer *Referrer
}

// Referrer is the far end of a foreign key.
type Referrer struct {
	// Column is the referenced column of the watched table.
	Column string
	// Query takes an array of its values, and says whether a row refers to any.
	Query string
}

// Read ties a template's parameters and result columns to a watch.
type Read struct {
	Watch Watch
	// ID is the same for equal watches within an epoch.
	ID uint64
	// Equal has the parameter for each of Watch.Equal, counted from zero.
	Equal []int
	// Bounds limit Watch.Range.
	Bounds []Bound
	// Key has the result column for each of Watch.Key.
	Key []int
}

// Bound is a comparison of a column with a parameter.
type Bound struct {
	Parameter     int
	Upper, Strict bool
}

// Barrier is home's word that every commit visible before it was asked has been
// published, at or before Position.
type Barrier struct {
	Position clue.Position
	// Clock is home's monotonic time, at some moment while it was being asked.
	Clock time.Duration
	// Database tells the database that home follows from any other.
	Database string
}

// DatabaseSQL is the expression for Barrier.Database. It names everything in
// full, since it also runs under a client's search path.
const DatabaseSQL = `pg_catalog.concat(pg_catalog.current_database(), ' ', pg_catalog.encode(
	pg_catalog.timestamptz_send(pg_catalog.pg_postmaster_start_time()), 'hex'))`

// Charge asks home whether it published one of the tags after Stamp, and no later
// than Least. If so, an edge that served the result at Least broke its invariant.
type Charge struct {
	Stamp, Least clue.Position
	Tags         []clue.Tag
}
