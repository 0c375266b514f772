package policy

import (
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"
)

const (
	itemsOID = iota + 1
	oddOID
	eventsOID
	recentOID
	archivedItemsOID
	unnamedOID
)

var (
	itemColumns = []string{"id", "name", "day", "at", "price"}
	itemTypes   = []uint32{pgtype.Int4OID, pgtype.TextOID, pgtype.DateOID, pgtype.TimestamptzOID, pgtype.NumericOID}
	catalog     = []member{
		{"public", "items", "r", itemsOID, itemsOID, 0, itemColumns, itemTypes},
		{"archive", "items", "r", archivedItemsOID, archivedItemsOID, 0, append(slices.Clip(itemColumns), "why"), append(slices.Clip(itemTypes), pgtype.TextOID)},
		{"public", `Odd "#.name`, "r", oddOID, oddOID, 0, []string{"A b"}, itemTypes},
		{"public", "events", "p", eventsOID, eventsOID, 0, itemColumns, itemTypes},
		{"public", "events", "p", recentOID, eventsOID, 1, itemColumns, itemTypes},
		{"public", "recent", "r", recentOID, recentOID, 0, itemColumns, itemTypes},
		{"public", "summary", "v", 99, 99, 0, itemColumns, itemTypes},
	}
)

func bindText(text string) (*Rules, error) {
	p, err := Parse("policy", text)
	if err != nil {
		return nil, err
	}
	return p.bind(catalog)
}

func TestRulesReachTheirColumns(t *testing.T) {
	nothing, hash := &Rule{Level: Nothing, Named: true}, &Rule{Level: Hash, Named: true}
	for _, c := range []struct {
		text   string
		tables []uint32
		column string
		want   *Rule
	}{
		{"items.id nothing", []uint32{itemsOID}, "name", nil},
		{"items.id nothing", []uint32{archivedItemsOID}, "id", nothing},
		{"public.items.id nothing", []uint32{archivedItemsOID}, "id", nil},
		{"archive.items.why nothing", []uint32{archivedItemsOID}, "why", nothing},
		{"  ITEMS.Id\tNOTHING# why", []uint32{itemsOID}, "id", nothing},
		{"items.id\u00a0place-holders 16", []uint32{itemsOID}, "id", &Rule{Level: Placeholders, Size: 16, Named: true}},
		{`"Odd ""#.name"."A b" hash`, []uint32{oddOID}, "A b", hash},
		{"items.id hash\nitems.* nothing\n* plain", []uint32{itemsOID}, "id", hash},
		{"items.id hash\nitems.* nothing\n* plain", []uint32{itemsOID}, "name", &Rule{Level: Nothing}},
		{"items.id hash\nitems.* nothing\n* bloom 8", []uint32{unnamedOID}, "id", &Rule{Level: Bloom, Size: 8}},
		{"events.id nothing", []uint32{recentOID}, "id", nothing},
		{"recent.id nothing", []uint32{unnamedOID, recentOID}, "id", nothing},
		{"recent.id hash\nevents.id nothing", []uint32{recentOID}, "id", nothing},
		{"recent.* nothing\nevents.id hash", []uint32{recentOID}, "id", &Rule{Level: Nothing}},
		{"items.id buckets 10", []uint32{itemsOID}, "id", &Rule{Level: Buckets, Size: 10, Named: true}},
		{"items.day buckets 7d", []uint32{itemsOID}, "day", &Rule{Level: Buckets, Size: 7, Named: true}},
		{"items.at buckets 1h30m", []uint32{itemsOID}, "at", &Rule{Level: Buckets, Size: 5400e6, Named: true}},
		{"items.id two-mappings 30% from -9 to 90", []uint32{itemsOID}, "id", &Rule{Level: TwoMappings, Named: true, Mirror: &Mirror{-9, 90, 30}}},
		{"items.at two-mappings 100% from 2000-01-01 to 2000-01-01T00:00:01", []uint32{itemsOID}, "at", &Rule{Level: TwoMappings, Named: true, Mirror: &Mirror{0, 1e6, 1e6}}},
		{"No-Clues # at all", []uint32{itemsOID}, "id", &Rule{Level: Nothing}},
	} {
		rules, err := bindText(c.text)
		if err != nil {
			t.Errorf("%q: %v", c.text, err)
		} else if got := rules.For(c.tables, c.column); !reflect.DeepEqual(got, c.want) || rules.Blind() != strings.HasPrefix(c.text, "No-") {
			t.Errorf("%q: %s has %+v, want %+v", c.text, c.column, got, c.want)
		}
	}
}

func TestAMistakeNamesItsLine(t *testing.T) {
	for text, want := range map[string]string{
		"id nothing":                              "a rule begins with",
		"items.id=hash":                           "a rule begins with",
		`"items.id hash`:                          "a rule begins with",
		"items.id":                                "a level is missing",
		"items.id # hash":                         "a level is missing",
		"items.id hashed":                         `"hashed" is no level`,
		"items.id no-clues":                       `"no-clues" is no level`,
		"items.id hash 4":                         "may follow",
		"items.id placeholders 0":                 "takes their number",
		"items.id placeholders 1 000":             "takes their number",
		"items.id bloom 99999999999":              "takes the filter's bits",
		"items.id buckets -1":                     "takes their width",
		"items.at buckets 999999999d":             "takes their width",
		"items.id buckets 1h":                     "has integers",
		"items.day buckets 36h":                   "has dates",
		"items.at buckets 60":                     "has timestamps",
		"items.name buckets 5":                    "needs a column of integers",
		"items.price buckets 5":                   "needs a column of integers",
		"items.* buckets 5":                       "takes one column",
		"items.id two-mappings 30 from 1 to 9":    "takes a share",
		"items.id two-mappings NaN% from 1 to 9":  "takes a share",
		"items.id two-mappings 30% from 9 to 1":   "from a lesser value",
		"items.day two-mappings 30% from 1 to 99": "of the column's type",
		"EVENTS.id nothing":                       "line 3 already has",
		"no-clues":                                "must be the only rule",
		"item.id nothing":                         `no table "item"`,
		"item.* nothing":                          `no table "item"`,
		"other.items.id nothing":                  `schema "other" has no table`,
		`items."ID" nothing`:                      `no column "ID"`,
		"items.why nothing":                       `in schema "public" has no column "why"`,
		"summary.id nothing":                      "is a view",
	} {
		_, err := bindText("# first\n\nevents.id hash\n" + text + "\n")
		if err == nil || !strings.HasPrefix(err.Error(), "policy, line 4: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
	if _, err := bindText("# only a comment\n"); err == nil || !strings.Contains(err.Error(), "has no rules") {
		t.Errorf("a file without rules: %v", err)
	}
}

func TestFilesFromWindowsAreRead(t *testing.T) {
	const text = "items.id hash\r\n\r\nitems.name nothing\r\n"
	wide := "\xff\xfe" + strings.Join(strings.Split(text, ""), "\x00") + "\x00"
	for _, saved := range []string{text, "\ufeff" + text, wide} {
		path := filepath.Join(t.TempDir(), "policy")
		if err := os.WriteFile(path, []byte(saved), 0o600); err != nil {
			t.Fatal(err)
		}
		want := []line{{1, "", "items", "id", setting{level: Hash}}, {3, "", "items", "name", setting{level: Nothing}}}
		if p, err := Load(path); err != nil || !reflect.DeepEqual(p.lines, want) {
			t.Errorf("%q: %+v, %v", saved, p, err)
		}
	}
}
