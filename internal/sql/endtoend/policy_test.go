package endtoend

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/cloakroom/cloakroom/internal/sql/install"
	"github.com/cloakroom/cloakroom/internal/sql/policy"
)

const boardSchema = `CREATE TABLE comments (id int PRIMARY KEY, story int, rating int, body text);
	INSERT INTO comments VALUES (123, 1, 3, 'a'), (124, 1, 5, 'b'), (125, 2, 5, 'c');` + itemsSchema

func boardQuery(story, rating int) string {
	return fmt.Sprintf("SELECT id, body FROM comments WHERE story = %d AND rating >= %d", story, rating)
}

func TestTheScenariosOfThePapersTable2(t *testing.T) {
	const holdsIt, gainsIt, tooHigh, otherStory, otherTable = 0, 1, 2, 3, 4
	queries := []string{boardQuery(1, 2), boardQuery(1, 4), boardQuery(1, 5), boardQuery(2, 2), firstName}
	d := newDatabase(t, sharedServer(t), boardSchema)
	for _, identity := range []string{"FULL", "DEFAULT"} {
		for _, c := range []struct {
			name, policy string
			want         []int
		}{
			{"A and C", "* prefixes", []int{gainsIt}},
			{"B and D", "comments.* nothing\ncomments.id prefixes", []int{gainsIt, tooHigh, otherStory}},
			{"E", "comments.id bloom 4096\ncomments.body nothing", []int{gainsIt}},
			{"F", "no-clues", []int{holdsIt, gainsIt, tooHigh, otherStory, otherTable}},
		} {
			t.Run(c.name+" "+identity, func(t *testing.T) {
				d.direct.do("UPDATE comments SET rating = 3 WHERE id = 123; ALTER TABLE comments REPLICA IDENTITY " + identity)
				if got := d.under(t, c.policy).dropped("UPDATE comments SET rating = rating + 1 WHERE id = 123", queries...); !slices.Equal(got, c.want) {
					t.Errorf("it dropped results %v, want %v", got, c.want)
				}
			})
		}
	}
}

func TestAPolicyChangesWhileRunning(t *testing.T) {
	p := newDatabase(t, sharedServer(t), boardSchema).under(t, "* prefixes")
	wantDropped := func(want ...int) {
		t.Helper()
		const insert = "INSERT INTO comments SELECT max(id) + 1, 1, 9, 'new' FROM comments"
		if got := p.dropped(insert, boardQuery(1, 0), boardQuery(2, 0), firstName); !slices.Equal(got, want) {
			t.Fatalf("it dropped results %v, want %v", got, want)
		}
	}
	// Reads and writes go on during the change, and no answer may be old.
	rewrite := func(text string) {
		p.awaitPolicy(func() {
			before := p.source.Current()
			writePolicy(t, p.path, text)
			eventually(t, "the change", func() bool {
				p.client.do("UPDATE comments SET body = md5(body) WHERE id = 123")
				p.client.want(boardQuery(1, 0), p.direct.ask(boardQuery(1, 0)))
				return p.source.Current() != before
			})
		})
	}
	wantProblem := func(want string) {
		t.Helper()
		if err := p.source.Health(); err == nil || !strings.Contains(err.Error(), want) {
			t.Fatalf("the policy's health is %v, want %q", err, want)
		}
		wantDropped(0, 1, 2)
	}
	wantDropped(0)
	rewrite("comments.story nothing")
	wantDropped(0, 1)
	rewrite("\ncomments.tale nothing")
	wantProblem(`line 2: table "comments" has no column "tale"`)
	rewrite("comments.body nothing")
	must(t, p.source.Health())
	wantDropped(0)
	p.awaitPolicy(func() {
		p.client.do("ALTER TABLE items RENAME kind TO sort; ALTER TABLE comments RENAME body TO words")
	})
	if err := p.source.Health(); err == nil || len(p.queryTags("SELECT id FROM comments WHERE words = 'a'")) != len(p.queryTags(firstName)) {
		t.Errorf("a column escaped its rule under a new name: %v", err)
	}
}

// Home learns of DDL a round later, and must not plan by the old names until then.
func TestARenameCannotSlipPastAPolicy(t *testing.T) {
	d := newDatabase(t, sharedServer(t), boardSchema)
	conn, err := install.Connect(t.Context(), d.config)
	must(t, err)
	defer conn.Close(t.Context())
	p, err := policy.Parse("policy", "comments.body nothing")
	must(t, err)
	err = p.Apply(t.Context(), conn, func(*policy.Rules) error {
		d.direct.do("ALTER TABLE comments RENAME body TO words")
		return nil
	})
	if err == nil {
		t.Error("an analysis outlived a rename")
	}
	must(t, p.Apply(t.Context(), conn, func(rules *policy.Rules) error {
		if !rules.Blind() {
			t.Error("a policy that does not fit allows clues")
		}
		return nil
	}))
}

func TestARuleCoversPartitionsAndViews(t *testing.T) {
	p := newDatabase(t, sharedServer(t), `CREATE TABLE events (id int PRIMARY KEY, who int) PARTITION BY RANGE (id);
		CREATE TABLE early PARTITION OF events FOR VALUES FROM (0) TO (10); CREATE VIEW shown AS SELECT * FROM events;
		CREATE TABLE visits (id int PRIMARY KEY, who int) PARTITION BY RANGE (id);
		CREATE TABLE late PARTITION OF visits FOR VALUES FROM (0) TO (10)`).under(t, "events.who nothing\nlate.who nothing")
	for _, table := range []string{"events", "early", "shown", "visits", "late"} {
		query := "SELECT id FROM " + table + " WHERE who = "
		if !slices.Equal(p.queryTags(query+"1"), p.queryTags(query+"2")) {
			t.Errorf("the column shows through %s", table)
		}
	}
}

func TestPlaceholdersFollowTheWrites(t *testing.T) {
	p := newDatabase(t, sharedServer(t), `CREATE TABLE sales (id serial PRIMARY KEY, item int);
		INSERT INTO sales (item) SELECT generate_series(1, 20); ANALYZE sales`).under(t, "sales.item placeholders 2")
	var queries []string
	for item := range 20 {
		queries = append(queries, fmt.Sprint("SELECT count(*) FROM sales WHERE item = ", item+1))
	}
	const sale = "INSERT INTO sales (item) VALUES (1)"
	if got := p.dropped(sale, queries...); len(got) < 5 || len(got) > 15 {
		t.Errorf("at first, one of two place-holders has items %v", got)
	}
	p.awaitPolicy(func() { p.client.do("INSERT INTO sales (item) SELECT 1 FROM generate_series(1, 1000)") })
	if got := p.dropped(sale, queries...); !slices.Equal(got, []int{0}) {
		t.Errorf("the best seller shares its place-holder: %v", got)
	}
	if got := p.dropped("INSERT INTO sales (item) VALUES (2)", queries...); len(got) != 19 {
		t.Errorf("the other place-holder has items %v", got)
	}
}
