package analysis

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/cloakroom/cloakroom/internal/sql/canon"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

// typesSQL lists each type with those that it is made of. The binary forms that
// extensions borrow from PostgreSQL depend at most on the client's encoding.
const typesSQL = `
WITH RECURSIVE part(whole, oid) AS (
	SELECT oid, oid FROM unnest($1::oid[]) oid
	UNION
	SELECT part.whole, inner_type FROM part JOIN pg_type t USING (oid),
		unnest(ARRAY[t.typelem, t.typbasetype] ||
			ARRAY(SELECT rngsubtype FROM pg_range WHERE t.oid IN (rngtypid, rngmultitypid))) inner_type
	WHERE inner_type <> 0)
SELECT part.whole, t.oid, t.typname::text, t.typtype::text, t.typinput = 'array_in'::regproc,
	(SELECT bool_and(provolatile = 'i') FROM pg_proc WHERE oid IN (t.typinput, t.typoutput)),
	ARRAY(SELECT ` + implementationSQL + ` FROM pg_proc p
		WHERE p.oid IN (t.typinput, t.typoutput, t.typreceive, t.typsend) AND (p.oid IN (t.typinput, t.typoutput) OR p.probin IS NOT NULL))
FROM part JOIN pg_type t USING (oid)`

var (
	clockTypes = setOf(`date time timestamp timestamptz`)
	// keyedTypes are read and printed under settings that the cache key covers.
	keyedTypes  = setOf(`date time timetz timestamp timestamptz interval money`)
	pseudoTypes = setOf(`record _record unknown void`)
)

type typePart struct {
	Whole, OID       uint32
	Name, Kind       string
	Array, Immutable bool
	// Code reads and prints its values.
	Code []implementation
}

// plain reports whether the type's text depends on nothing but its value, the
// keyed settings and DDL. That of regclass or aclitem, say, depends on more.
func (t typePart) plain() bool {
	ofPostgreSQL := t.OID < firstUserOID
	switch t.Kind {
	case "e", "d":
		return true
	case "r", "m":
		return ofPostgreSQL
	case "p":
		return pseudoTypes[t.Name] || strings.HasPrefix(t.Name, "any")
	case "b":
		pure := t.Immutable && !slices.ContainsFunc(t.Code, func(i implementation) bool { return !i.pure() })
		return t.Array || pure || ofPostgreSQL && keyedTypes[t.Name]
	}
	return false
}

// typeParts takes apart the types that the survey has met, and the given ones.
func (s *survey) typeParts(ctx context.Context, more []uint32) ([]typePart, error) {
	rows, _ := s.conn.Query(ctx, typesSQL, slices.AppendSeq(slices.Clone(more), maps.Keys(s.types)))
	return pgx.CollectRows(rows, pgx.RowToStructByPos[typePart])
}

func (s *survey) judgeTypes(ctx context.Context, parameters []uint32) ([]plan.Input, error) {
	parts, err := s.typeParts(ctx, parameters)
	if err != nil {
		return nil, err
	}
	inputs := make([]plan.Input, len(parameters))
	for _, part := range parts {
		if (part.Kind == "r" || part.Kind == "m") && part.OID >= firstUserOID {
			s.distrust("it uses the range type " + part.Name + ", whose functions the planner may call")
		} else if !part.plain() {
			s.refuse("it uses the type " + part.Name)
		}
		for i, oid := range parameters {
			if oid != part.Whole {
				continue
			}
			switch {
			case part.Kind == "d" || part.Kind == "c":
				s.distrust("a parameter's type may have constraints, which may call anything")
			case part.Name == "timetz":
				s.refuse("a time with a zone depends on today's date")
			}
			inputs[i].Family = canon.FamilyOf(oid)
			inputs[i].Clock = inputs[i].Clock || clockTypes[part.Name]
			inputs[i].Settings = inputs[i].Settings || keyedTypes[part.Name] || part.Array
		}
	}
	return inputs, nil
}
