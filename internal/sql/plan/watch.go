package plan

import (
	"github.com/cloakroom/cloakroom/internal/sql/canon"
	"github.com/cloakroom/cloakroom/internal/sql/policy"
)

// Column is a column whose values have a canonical form.
type Column struct {
	Name   string
	Family canon.Family
	// Rule is what the edge may learn of it.
	Rule *policy.Rule `json:",omitempty"`
	// Join is zero for the watched table, and otherwise counts Watch.Joins from one.
	Join int `json:",omitempty"`
}

// Selection has columns that every row of a result is selected by.
type Selection struct {
	Equal []Column
	Range *Column
	// Lower and Upper say from which sides Range is bounded.
	Lower, Upper bool
}

// Source is a table that holds rows, and that home may query.
type Source struct {
	OID uint32
	// Name is qualified and quoted.
	Name string
	// Key is its replica identity, unless that is the whole row.
	Key []Column `json:",omitempty"`
}

// Join leads from a row to those that it is joined to.
type Join struct {
	// Table is for people to read.
	Table   string
	Sources []Source
	// From is a column of the watched table or of an earlier join, and equals To.
	From, To Column
}

// Order is the first sort key of a top-k query on one table.
type Order struct {
	Column     Column
	Descending bool
}

// Watch tells home which tags to publish when a table changes. Templates that
// need the same tags share one.
type Watch struct {
	// Table is for people to read.
	Table string
	// Tables are those that hold the rows: a table and all its descendants.
	Tables []uint32
	// Sources are those of Tables in which home may look up old rows.
	Sources []Source
	// Used is the paper's S and P together: the columns that select or are kept.
	Used []string
	// Own selects by the table's columns alone.
	Own Selection
	// Joined is Own and more, by way of Joins. It is empty without them.
	Joined Selection
	Joins  []Join
	// Slides is set if Own.Range only decides whether a row is selected.
	Slides bool
	// Order is set if a row only counts when few enough come before it.
	Order *Order
	// Rise is set if a row that passes more bounds spares the results that have it.
	Rise *Rise
	// Key names a row in a result clue.
	Key []Column
	// Limited is set if there is a Key, and a result may leave out rows that it selects.
	// The key then says more of an old row than its values do.
	Limited bool
	// Offset is set if there is a Key, but rows outside a result count for it too.
	Offset bool
	// Stays is set if the key also tells whom an update concerns that leaves the row
	// in its place. Such a one changes none of Deciding.
	Stays    bool
	Deciding []string
	// Pinned is set if Own fixes the whole primary key.
	Pinned bool
	// Referrer is set if a row only counts when a foreign key points at it.
	Referrer *Join
	// Blind is set if all tables share one tag.
	Blind bool
}

// Read ties a template's parameters and result columns to a watch.
type Read struct {
	Watch Watch
	// ID is the same for equal watches within an epoch.
	ID          uint64
	Own, Joined Binding
	// Depth has the parameters of LIMIT and OFFSET, if the watch has an Order.
	Depth []int
	// Page may bound Own.Range further.
	Page *Page `json:",omitempty"`
	// Key has the result column for each of Watch.Key, or for the key of Watch.Rise.
	Key []int
}

// Binding gives a selection its parameters, which are counted from zero.
type Binding struct {
	Equal  []Choice
	Bounds []Bound
}

// Choice has the parameters of which a column equals one.
type Choice struct {
	Parameters []int
	// Array is set if they are arrays, whose elements count.
	Array bool
}

// Bound is a comparison of a column with a parameter.
type Bound struct {
	Parameter     int
	Upper, Strict bool
}

// WithoutClues returns the read as one that any change to its table drops.
func (r Read) WithoutClues() Read {
	w := r.Watch
	return Read{Watch: Watch{Table: w.Table, Tables: w.Tables, Used: w.Used, Referrer: w.Referrer, Blind: w.Blind}}
}

// WithoutLookups returns the read with only the clues that the stream can give.
func (r Read) WithoutLookups() Read {
	r.Watch.Sources, r.Watch.Joins, r.Watch.Joined, r.Watch.Order = nil, nil, Selection{}, nil
	r.Joined, r.Depth = Binding{}, nil
	return r
}

// byBounds reports whether results carry their bounds as points, and changes carry
// the stretch of bounds that they matter to. Otherwise it is the other way round.
func (s *Selection) byBounds() bool { return s.Range.Rule.Exact() && s.Lower != s.Upper }
