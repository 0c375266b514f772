package analysis

import (
	"context"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/cloakroom/cloakroom/internal/sql/nodetree"
	"github.com/cloakroom/cloakroom/internal/sql/policy"
)

const (
	// firstUserOID is above everything that initdb makes.
	firstUserOID = 16384
	// attributeOffset is added to a column's number in a set of columns.
	attributeOffset = 7
	commandSelect   = 1
	entryRelation   = 0
	entryJoin       = 2
	maxRelations    = 64
)

func setOf(words string) map[string]bool {
	set := map[string]bool{}
	for word := range strings.FieldsSeq(words) {
		set[word] = true
	}
	return set
}

var (
	// plainNodes do nothing beyond the functions, operators and types that they name.
	plainNodes = setOf(`QUERY RANGETBLENTRY RTE RTEPERMISSIONINFO RANGETBLREF RANGETBLFUNCTION ALIAS FROMEXPR JOINEXPR
		TARGETENTRY SORTGROUPCLAUSE GROUPINGSET GROUPINGFUNC WINDOWCLAUSE COMMONTABLEEXPR SETOPERATIONSTMT SUBLINK
		VAR CONST PARAM AGGREF WINDOWFUNC FUNCEXPR NAMEDARGEXPR OPEXPR DISTINCTEXPR NULLIFEXPR SCALARARRAYOPEXPR BOOLEXPR
		RELABELTYPE COERCEVIAIO ARRAYCOERCEEXPR COLLATE COLLATEEXPR CASE CASEEXPR WHEN CASEWHEN CASETESTEXPR ARRAY ARRAYEXPR
		ROW ROWEXPR ROWCOMPARE ROWCOMPAREEXPR COALESCE COALESCEEXPR MINMAX MINMAXEXPR NULLTEST BOOLEANTEST SUBSCRIPTINGREF
		FIELDSELECT`)
	functionFields = setOf(`funcid opfuncid aggfnoid winfnoid startInRangeFunc endInRangeFunc`)
	operatorFields = setOf(`opno eqop sortop`)
	typeFields     = setOf(`vartype consttype paramtype funcresulttype opresulttype resulttype aggtype wintype
		casetype array_typeid row_typeid coalescetype minmaxtype refrestype`)
)

// survey gathers all that a query touches, through its views too.
type survey struct {
	conn                        *pgx.Conn
	inspector                   *Inspector
	functions, operators, types map[uint32]bool
	relations                   map[uint32]*relation
	// mentions counts how often each relation is in a FROM clause.
	mentions map[uint32]int
	// used has the numbers of the columns that are read, for each relation.
	used          map[uint32]map[int64]bool
	functionNames map[uint32]string
	// looseCollations take unequal strings for equal. The others are sort operators.
	looseCollations, ascending, descending []uint32
	rules                                  *policy.Rules

	refusal string
	writes  bool
}

func newSurvey(conn *pgx.Conn, rules *policy.Rules) *survey {
	return &survey{
		conn: conn, inspector: NewInspector(conn), rules: rules,
		functions: map[uint32]bool{}, operators: map[uint32]bool{}, types: map[uint32]bool{},
		relations: map[uint32]*relation{}, mentions: map[uint32]int{}, used: map[uint32]map[int64]bool{},
		functionNames: map[uint32]string{},
	}
}

// refuse is for what cannot be cached, but only reads.
func (s *survey) refuse(reason string) {
	if s.refusal == "" {
		s.refusal = reason
	}
}

// distrust is for what may also write, or change the session.
func (s *survey) distrust(reason string) { s.refusal, s.writes = reason, true }

func (s *survey) tree(ctx context.Context, tree *nodetree.Node) error {
	tree.Walk(s.node)
	for oid := range s.mentions {
		if s.relations[oid] != nil {
			continue
		}
		if len(s.relations) == maxRelations {
			return refusal("it reads too many relations")
		}
		if err := s.relation(ctx, oid); err != nil {
			return err
		}
	}
	return nil
}

func (s *survey) node(n *nodetree.Node) {
	switch {
	case n.Is("SQLVALUEFUNCTION"):
		s.refuse("it reads the clock or the session")
	case n.Is("JSONISPREDICATE") || n.Is("JSONFORMAT"):
		s.refuse("it holds SQL/JSON syntax")
	case !plainNodes[n.Type]:
		s.distrust("it holds a construct that is not known to be safe: " + n.Type)
	case n.Is("QUERY") && n.Int("commandType") != commandSelect:
		s.distrust("it writes")
	case n.Is("VAR") && n.Int("varattno") <= 0:
		s.refuse("it reads a system column or a whole row")
	case n.Is("COERCEVIAIO") && n.OID("resulttype") >= firstUserOID:
		s.distrust("it converts text to a user's type, which may have constraints")
	case n.Is("COERCEVIAIO") && !readsOnlyItsInput(n.OID("resulttype")):
		s.refuse("it converts text to a type that may read more than the text")
	case isRelation(n):
		s.mentions[n.OID("relid")]++
	}
	for name, field := range n.Fields {
		switch oid := uint32(field.Number()); {
		case oid == 0:
		case functionFields[name]:
			s.functions[oid] = true
		case operatorFields[name]:
			s.operators[oid] = true
		case typeFields[name]:
			s.types[oid] = true
		}
	}
	// A list of numbers begins with a letter that gives their kind.
	for _, item := range n.List("opnos") {
		s.operators[uint32(item.Number())] = true
	}
	for _, column := range selectedColumns(n) {
		s.use(n.OID("relid"), column)
	}
}

// selectedColumns has the numbers of the columns of the node's relid that need privileges.
func selectedColumns(n *nodetree.Node) (columns []int64) {
	for _, item := range n.List("selectedCols") {
		if item.Number() > attributeOffset {
			columns = append(columns, item.Number()-attributeOffset)
		}
	}
	return columns
}

func isRelation(n *nodetree.Node) bool {
	return n.Field("rtekind") != nil && n.Int("rtekind") == entryRelation
}

func (s *survey) use(relation uint32, column int64) {
	if s.used[relation] == nil {
		s.used[relation] = map[int64]bool{}
	}
	s.used[relation][column] = true
}

func readsOnlyItsInput(oid uint32) bool {
	switch oid {
	case pgtype.TextOID, pgtype.VarcharOID, pgtype.BPCharOID, pgtype.BoolOID, pgtype.UUIDOID, pgtype.JSONOID, pgtype.JSONBOID,
		pgtype.Int2OID, pgtype.Int4OID, pgtype.Int8OID, pgtype.Float4OID, pgtype.Float8OID, pgtype.NumericOID:
		return true
	}
	return false
}
