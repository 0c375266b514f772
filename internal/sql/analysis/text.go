package analysis

import (
	"context"
	"regexp"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
)

var (
	// unsafeText is a second statement, a comment, or a string. Resolving a string can
	// run a user's code, through a domain's constraint, and home is a superuser.
	unsafeText = regexp.MustCompile(`[';\\]|--|/\*|\$(\D|$)`)
	// nameOrWord matches a quoted name whole, so that nothing in it passes for a keyword.
	nameOrWord = regexp.MustCompile(`"[^"]*"|[a-z_][a-z0-9_]*`)
)

// knownKeywords are those of PostgreSQL 14 that are reserved in some way, and two
// later ones. Without strings, parsing what they spell evaluates nothing. That does
// not hold for all newer syntax: on 17, JSON_VALUE(... RETURNING a_domain) runs the
// functions in the domain's constraints.
var knownKeywords = setOf(`
	all analyse analyze and any array as asc asymmetric authorization between bigint binary bit boolean both case cast char
	character check coalesce collate collation column concurrently constraint create cross current_catalog current_date
	current_role current_schema current_time current_timestamp current_user dec decimal default deferrable desc distinct do
	else end except exists extract false fetch float for foreign freeze from full grant greatest group grouping having ilike
	in initially inner inout int integer intersect interval into is isnull join json lateral leading least left like limit
	localtime localtimestamp national natural nchar none normalize not notnull null nullif numeric offset on only or order
	out outer overlaps overlay placing position precision primary real references returning right row select session_user
	setof similar smallint some substring symmetric system_user table tablesample then time timestamp to trailing treat trim
	true union unique user using values varchar variadic verbose when where window with xmlattributes xmlconcat xmlelement
	xmlexists xmlforest xmlnamespaces xmlparse xmlpi xmlroot xmlserialize xmltable`)

// A new kind of expression needs a keyword that is not unreserved, or the grammar
// could not tell it from a function's name.
const keywordSQL = `SELECT min(word) FROM pg_get_keywords() WHERE catcode <> 'U' AND word = ANY ($1)`

// checkText refuses a template unless parsing it is known to run nobody's code.
func checkText(ctx context.Context, conn *pgx.Conn, sql string) error {
	if unsafeText.MatchString(sql) {
		return refusal("a name in it holds unusual characters")
	}
	words := nameOrWord.FindAllString(strings.ToLower(sql), -1)
	words = slices.DeleteFunc(words, func(word string) bool { return knownKeywords[word] })
	var keyword *string
	if err := conn.QueryRow(ctx, keywordSQL, words).Scan(&keyword); err != nil || keyword == nil {
		return err
	}
	return refusal("it holds syntax that is not known to be safe: " + strings.ToUpper(*keyword))
}
