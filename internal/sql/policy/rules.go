package policy

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/cloakroom/cloakroom/internal/sql/canon"
)

// columnID with no name stands for the table's other columns.
type columnID struct {
	table uint32
	name  string
}

// Rules are a policy, bound to a database's tables. Nil gives every column the default.
type Rules struct {
	blind    bool
	fallback *Rule
	byColumn map[columnID]*Rule
	// counted has the columns whose frequencies matter, by the table that holds the rows.
	counted map[uint32][]counted
}

// counted is a column with place-holders, under the table that the policy names.
type counted struct {
	id           columnID
	family       canon.Family
	placeholders int
}

// blindRules stand in for a policy that cannot be applied.
var blindRules = &Rules{blind: true, fallback: &Rule{Level: Nothing}}

// Blind is Policy.Blind, and also holds if the policy no longer fits the database.
func (r *Rules) Blind() bool { return r != nil && r.blind }

// For returns the rule of a column whose rows are in the given tables.
func (r *Rules) For(tables []uint32, column string) (rule *Rule) {
	if r == nil {
		return nil
	}
	for i, table := range tables {
		own, ok := r.byColumn[columnID{table, column}]
		if !ok {
			if own, ok = r.byColumn[columnID{table, ""}]; !ok {
				own = r.fallback
			}
		}
		if i == 0 {
			rule = own
		}
		rule = Meet(rule, own)
	}
	return rule
}

// Apply runs an analysis under the policy's rules. It fails if the named tables
// change meanwhile, since a column under a new name would escape its rule. A policy
// that does not fit the database allows no clues.
func (p *Policy) Apply(ctx context.Context, conn *pgx.Conn, analyze func(*Rules) error) error {
	if p == nil {
		return analyze(nil)
	}
	before, err := p.members(ctx, conn)
	if err != nil {
		return err
	}
	rules, err := p.bind(before)
	if err != nil {
		rules = blindRules
	}
	if err := analyze(rules); err != nil {
		return err
	}
	after, err := p.members(ctx, conn)
	if err == nil && !reflect.DeepEqual(before, after) {
		err = errors.New("a table of the policy changed meanwhile")
	}
	return err
}

// Bind returns a MistakeError if the policy does not fit the database.
func (p *Policy) Bind(ctx context.Context, conn *pgx.Conn) (*Rules, error) {
	if p == nil {
		return nil, nil
	}
	members, err := p.members(ctx, conn)
	if err != nil {
		return nil, err
	}
	return p.bind(members)
}

func (p *Policy) bind(members []member) (*Rules, error) {
	r := &Rules{blind: p.blind, byColumn: map[columnID]*Rule{}, counted: map[uint32][]counted{}}
	for _, l := range p.lines {
		if l.table == "" {
			r.fallback = &Rule{Level: l.level, Size: l.size}
		} else if err := r.bindLine(l, members, p.mappings); err != nil {
			return nil, p.errorAt(l.number, err)
		}
	}
	// A line for a whole partition is not loosened by its parent's line for a column.
	for _, l := range p.lines {
		for _, m := range members {
			if l.column == "" && l.names(m) {
				r.tighten(p, l, m)
			}
		}
	}
	return r, nil
}

func (l line) names(m member) bool {
	return l.table == m.Name && (l.schema == "" || l.schema == m.Schema)
}

// tighten applies a line for all of a table's columns to those that only lines for
// other tables name.
func (r *Rules) tighten(p *Policy, whole line, m member) {
	for _, column := range m.Columns {
		id := columnID{m.OID, column}
		rule, ok := r.byColumn[id]
		if ok && !slices.ContainsFunc(p.lines, func(l line) bool { return l.column == column && l.names(m) }) {
			r.byColumn[id] = Meet(rule, &Rule{Level: whole.level, Size: whole.size})
		}
	}
}

func (r *Rules) bindLine(l line, members []member, mappings map[columnID]*Mapping) error {
	var (
		foundView bool
		tables    []member
		hasColumn = map[uint32]bool{}
	)
	for _, m := range members {
		if !l.names(m) {
			continue
		}
		if m.Kind != "r" && m.Kind != "p" {
			foundView = true
			continue
		}
		if m.Depth == 0 {
			tables = append(tables, m)
		}
		family, place := canon.None, slices.Index(m.Columns, l.column)
		if place >= 0 {
			family = canon.FamilyOf(m.Types[place])
		} else if l.column != "" {
			continue
		}
		hasColumn[m.Root] = true
		rule, err := l.rule(family)
		if err != nil {
			return err
		}
		named := columnID{m.Root, l.column}
		if rule.Named = l.column != ""; rule.Named && rule.Level == Placeholders {
			rule.Mapping = mappings[named].fitting(rule.Size)
			r.counted[m.OID] = append(r.counted[m.OID], counted{named, family, int(rule.Size)})
		}
		id := columnID{m.OID, l.column}
		if other, ok := r.byColumn[id]; ok {
			rule = Meet(other, rule)
		}
		r.byColumn[id] = rule
	}
	// Were one of several tables enough, a rename in another would go unnoticed.
	lacking := slices.IndexFunc(tables, func(m member) bool { return !hasColumn[m.Root] })
	switch foundTable := len(tables) > 0; {
	case !foundTable && foundView:
		return fmt.Errorf("%q is a view or a foreign table; name the tables that hold the rows", l.table)
	case !foundTable && l.schema != "":
		return fmt.Errorf("schema %q has no table %q", l.schema, l.table)
	case !foundTable:
		return fmt.Errorf("the database has no table %q", l.table)
	case len(hasColumn) == 0:
		return fmt.Errorf("table %q has no column %q", l.table, l.column)
	case lacking >= 0:
		return fmt.Errorf("table %q in schema %q has no column %q; if only others are meant, name their schemas", l.table, tables[lacking].Schema, l.column)
	}
	return nil
}
