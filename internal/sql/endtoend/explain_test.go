package endtoend

import (
	"encoding/json"
	"errors"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/cloakroom/cloakroom/internal/sql/explain"
	"github.com/cloakroom/cloakroom/internal/sql/install"
	"github.com/cloakroom/cloakroom/internal/sql/policy"
)

func TestExplainOneStatement(t *testing.T) {
	d := newDatabase(t, sharedServer(t), staffSchema+`; CREATE TABLE "a`+"\x1b"+`b" (id int PRIMARY KEY);
		ALTER TABLE staff ADD FOREIGN KEY (team) REFERENCES teams; CREATE SCHEMA hr; CREATE TABLE hr.teams (id int PRIMARY KEY, name text)`)
	rules, err := policy.Parse("draft", "staff.salary buckets 100\nstaff.note nothing\nstaff.office placeholders 8\nhr.teams.name nothing")
	must(t, err)
	run := func(sql string) (explain.Template, string) {
		report, err := explain.Run(t.Context(), explain.Options{Database: d.config, Policy: rules, Statement: &sql})
		must(t, err)
		var text strings.Builder
		must(t, report.WriteText(&text))
		return report.Templates[0], text.String()
	}
	for sql, wanted := range map[string][]string{
		"SELECT id FROM staff WHERE office = 7 AND salary > 250 AND note = 'hunter2'": {
			"clues that leave out some", "office = $1 (or the same place-holder out of 8) and salary > $2 (or the same bucket of 100); TRUNCATE",
			"staff.note (nothing): no tag is made", "staff.id (prefixes): no tag is made", "staff.salary (buckets): hashed prefixes", "From the cache key",
		},
		"SELECT s.id FROM staff s JOIN teams t ON t.id = s.team WHERE t.floor IN ($1, $2)": {
			"clues for all of its conditions", "a joined teams.floor in ($1, $2)", "new row of teams; which written rows are joined", "how many different ones",
			"which parameters and rows joined to a written row of staff have the same value", "conditions on those do not count",
		},
		"SELECT t.name FROM staff s JOIN teams t ON t.id = s.team": {"staff.team (prefixes): whether it already refers to a new row of teams"},
		"SELECT 1 FROM hr.teams a, teams b WHERE a.name = $1 AND b.name = $2": {
			"hr.teams.name (nothing): no tag is made", "public.teams.name (prefixes): which parameters",
		},
		"SELECT id FROM staff WHERE team = 1 ORDER BY id LIMIT 5": {"comes after the page by id", "a written row's rank", "a hash for each row"},
		"SELECT id FROM staff WHERE id > 1 ORDER BY id LIMIT 5":   {"beyond the last of a full page", "its value in the last row"},
		"SELECT random()":                   {"Not cached: ", "random"},
		"SELECT * FROM nowhere":             {"Not cached: ", "42P01"},
		"DELETE FROM staff":                 {"Not cached: it is not one plain read"},
		"SELECT timestamp 'now'":            {"Not cached: ", "clock"},
		`SELECT id FROM "a` + "\x1b" + `b"`: {`a\x1bb`},
	} {
		template, text := run(sql)
		for _, want := range wanted {
			if !strings.Contains(text, want) {
				t.Errorf("%s: %q is missing from\n%s", sql, want, text)
			}
		}
		if template.Cached == strings.Contains(text, "Not cached") || strings.ContainsAny(text, "\x1b") || strings.Contains(text, "hunter2") {
			t.Errorf("%s: %+v\n%s", sql, template, text)
		}
	}
	d.direct.want("SELECT count(*) FROM pg_publication_rel", "0")
	d.direct.do(install.TeardownSQL())
	if _, err := explain.Run(t.Context(), explain.Options{Database: d.config, Statement: new(firstName)}); !errors.Is(err, install.ErrNotSetUp) {
		t.Errorf("without setup: %v", err)
	}
}

func TestExplainLiveTemplates(t *testing.T) {
	d := newDatabase(t, sharedServer(t), itemsSchema)
	url, state, nats, listen := d.url(d.server.Address), t.TempDir(), freeAddress(t), freeAddress(t)
	runProgram(t, binary(t), "sql", "setup", "--database", url, "--state", state)
	path := writePolicy(t, filepath.Join(t.TempDir(), "policy"), "\ufeff# a draft\r\nitems.knid hash\r\n")
	home := []string{"home", "--database", url, "--state", state, "--listen", nats, "--policy", path}
	wantFailure(t, 1, `line 2: table "items" has no column "knid"`, home...)
	wantFailure(t, 1, `line 2: table "items" has no column "knid"`, "explain", "--database", url, "--policy", path, "SELECT 1")
	wantFailure(t, 1, "runs on this host", "explain", "--database", url, "--state", state)
	wantFailure(t, 2, "give a statement", "explain", "--database", url)
	wantFailure(t, 2, "in quotes", "explain", "--database", url, "SELECT", "1")

	writePolicy(t, path, "items.kind hash")
	startRole(t, home...)
	startRole(t, "edge", "--nats", "nats://"+nats)
	gateway := startRole(t, "gateway", "--database", "postgres://"+d.server.Address, "--state", state, "--nats", "nats://"+nats, "--listen", listen, "--audit", "0")
	gateway.awaitHealth()
	c := connect(t, d.url(listen))
	eventually(t, "three hits", func() bool {
		c.do("SELECT random()")
		c.want("SELECT name FROM items WHERE kind = 20", "three")
		return gateway.metric("hits_total") >= 3
	})
	hits, misses := gateway.metric("hits_total"), gateway.metric("misses_total")
	ask := func(statement ...string) (report explain.Report) {
		output := runProgram(t, binary(t), append([]string{"sql", "explain", "--database", url, "--state", state, "--json"}, statement...)...)
		must(t, json.Unmarshal([]byte(output), &report))
		return report
	}
	var all explain.Report
	eventually(t, "the gateway's figures", func() bool {
		all = ask()
		return len(all.Templates) == 2 && float64(all.Templates[0].Hits) == hits
	})
	busiest := all.Templates[0]
	hashed := slices.ContainsFunc(busiest.Learns, func(l explain.Leak) bool { return l.Column == "kind" && l.Level == policy.Hash && l.Tagged })
	if !all.Live || all.Policy != path || !hashed || *busiest.HitRatio != hits/(hits+misses) || all.Templates[1].Cached {
		t.Errorf("%+v", all)
	}
	one := ask("select name\nfrom items where kind=10;").Templates[0]
	if one.SQL = busiest.SQL; !reflect.DeepEqual(one, busiest) {
		t.Errorf("as one statement: %+v\namong all: %+v", one, busiest)
	}
}
