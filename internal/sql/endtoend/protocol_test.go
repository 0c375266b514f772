package endtoend

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	pg "github.com/jackc/pgx/v5/pgproto3"

	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

type script = []pg.FrontendMessage

// exchange sends messages at once, and returns all replies up to the given number
// of ReadyForQuery.
func (c client) exchange(readies int, messages script) (replies string) {
	c.t.Helper()
	must(c.t, c.Conn().SetDeadline(time.Now().Add(patience)))
	for _, message := range messages {
		c.Frontend().Send(message)
	}
	must(c.t, c.Frontend().Flush())
	for readies > 0 {
		reply, err := c.Frontend().Receive()
		if err != nil {
			c.t.Fatalf("%v after\n%s", err, replies)
		}
		encoded, err := reply.Encode(nil)
		must(c.t, err)
		if replies += fmt.Sprintf("%q\n", encoded); encoded[0] == 'Z' {
			readies--
		}
	}
	return replies
}

func readiesOf(messages script) (n int) {
	for _, message := range messages {
		switch message.(type) {
		case *pg.Sync, *pg.Query:
			n++
		}
	}
	return n
}

func query(sql string) script { return script{&pg.Query{String: sql}} }

func run(sql string) script {
	return script{&pg.Parse{Query: sql}, &pg.Bind{}, &pg.Describe{ObjectType: 'P'}, &pg.Execute{}}
}

func synced(parts ...script) (all script) {
	for _, part := range parts {
		all = append(all, part...)
	}
	return append(all, &pg.Sync{})
}

func named(name string) script {
	return synced(script{&pg.Bind{PreparedStatement: name}, &pg.Execute{}})
}

func prepare(name, sql string) script { return synced(script{&pg.Parse{Name: name, Query: sql}}) }

// hit marks an exchange that is repeated until the cache serves it.
type hit script

func TestRepliesAreThoseOfPostgreSQL(t *testing.T) {
	f := newFixture(t, itemsSchema+twoSchemas+"CREATE TABLE b.items (id text PRIMARY KEY)")
	const all, one = "SELECT id FROM items ORDER BY id", "SELECT name FROM items WHERE id = 1"
	bound := func(format int16, id []byte) hit {
		return synced(script{
			&pg.Parse{Query: "SELECT id, name FROM items WHERE id = $1"}, &pg.Describe{ObjectType: 'S'},
			&pg.Bind{ParameterFormatCodes: []int16{format}, Parameters: [][]byte{id}, ResultFormatCodes: []int16{format}}, &pg.Execute{},
		})
	}
	limited := script{&pg.Parse{Query: all}, &pg.Bind{}, &pg.Describe{ObjectType: 'P'}, &pg.Execute{MaxRows: 1}}
	again := synced(script{&pg.Execute{}})
	for name, exchanges := range map[string][]any{
		"text and binary":     {bound(0, []byte("1")), bound(1, []byte{0, 0, 0, 1}), bound(1, []byte{0, 0, 0, 2}), bound(0, nil)},
		"a limit":             {synced(limited), hit(synced(run(all))), synced(limited), synced(limited, script{&pg.Execute{}}), synced(run(all))},
		"an error in a batch": {hit(synced(run("SELECT 1"))), hit(synced(run("SELECT 2"))), synced(run("SELECT 1"), run("SELECT 1/0"), run("SELECT 2")), hit(synced(run("SELECT 2")))},
		"a pipeline":          {hit(synced(run(one))), append(append(synced(run("SELECT pg_sleep(0.01)")), synced(run(one))...), query(one)...)},
		"a prepared BEGIN":    {hit(query(one)), hit(synced(run(one))), prepare("b", "BEGIN"), named("b"), hit(query(one)), hit(synced(run(one))), query("COMMIT"), named("b")},
		"the unnamed again":   {synced(run(all)), hit(synced(run(one))), synced(run("SHOW work_mem")), synced(run(one)), named(""), hit(named(""))},
		"the unnamed is gone": {hit(query(one)), prepare("", all), query(one), named("")},
		"a finished portal":   {hit(synced(run(one))), query("BEGIN"), synced(limited), synced(run(one)), again, again},
		"a taken name":        {prepare("s", one), prepare("s", all), hit(named("s")), query("DEALLOCATE s"), named("s"), query("PREPARE s AS " + all), named("s"), named("s")},
		"a closed statement":  {prepare("s", one), hit(named("s")), synced(script{&pg.Close{ObjectType: 'S', Name: "s"}}), named("s")},
		"a moved statement":   {query("SET search_path = a"), prepare("s", "TABLE t"), hit(named("s")), query("SET search_path = b"), hit(named("s"))},
		"another result type": {prepare("old", all), hit(named("old")), query("SET search_path = b"), prepare("new", all), hit(named("new")), named("old")},
		"a literal's time zone": {
			hit(query(one)), prepare("old", "SELECT timestamptz '2020-01-01'"), query("SET TimeZone = 'Asia/Tokyo'"),
			prepare("new", "SELECT timestamptz '2020-01-01'"), named("new"), hit(query(one)), named("new"), named("new"), named("old"), named("old"),
		},
		"nonsense": {query(""), query("SELECT"), query("SELECT 'a"), query("SELECT $1"), synced(run("")), named("none"), script{&pg.CopyDone{}, &pg.Sync{}}, hit(query(one))},
		"large": {
			query("SELECT repeat('x', 3000000)"), query("SELECT repeat('x', 3000000)"), hit(query("SELECT repeat('x', 300000)")),
			query("SELECT length('" + strings.Repeat("y", 3000000) + "')"), synced(run("SELECT length('" + strings.Repeat("y", 100000) + "')")),
			query("SELECT " + strings.Repeat("(", 30000) + "1" + strings.Repeat(")", 30000)), query("SELECT 1" + strings.Repeat("+1", 2000)), hit(query(one)),
		},
	} {
		t.Run(name, func(t *testing.T) {
			ours, theirs := connect(t, f.url(f.address)), connect(t, f.url(f.server.Address))
			compare := func(i int, messages script) {
				if got, want := ours.exchange(readiesOf(messages), messages), theirs.exchange(readiesOf(messages), messages); got != want {
					t.Fatalf("exchange %d: got\n%.2000s\nwant\n%.2000s", i, got, want)
				}
			}
			for i, exchange := range exchanges {
				if messages, ok := exchange.(hit); ok {
					eventually(t, fmt.Sprint("a hit in exchange ", i), func() bool { return f.hits(func() { compare(i, messages) }) > 0 })
				} else {
					compare(i, exchange.(script))
				}
			}
		})
	}
}

// slowHome holds a write's fence open.
type slowHome struct{ lookaside.Home }

func (h slowHome) Barrier(ctx context.Context) (plan.Barrier, error) {
	time.Sleep(50 * time.Millisecond)
	return h.Home.Barrier(ctx)
}

func TestAPipelineReadsItsOwnWrite(t *testing.T) {
	f := newFixture(t, itemsSchema)
	f = f.withGateway(slowHome{f.home}, f.edge, lookaside.Options{MaxAge: time.Hour}, nil)
	c := f.connect()
	const read = "SELECT kind FROM items WHERE id = 1"
	for kind := 10; kind < 15; kind++ {
		f.warm(c, read, fmt.Sprint(kind))
		c.exchange(0, query("UPDATE items SET kind = kind + 1"))
		eventually(t, "the commit", func() bool { return f.direct.ask(read) == fmt.Sprint(kind+1) })
		if got := c.exchange(2, query(read)); !strings.Contains(got, fmt.Sprintf(`\x02%d"`, kind+1)) {
			t.Fatalf("after writing %d:\n%s", kind+1, got)
		}
	}
}

func TestAReplacedStatementThatWrites(t *testing.T) {
	f := newFixture(t, itemsSchema)
	c, other := f.connect(), f.connect()
	c.exchange(1, prepare("s", "SHOW work_mem"))
	c.exchange(1, query("DEALLOCATE s; PREPARE s AS DELETE FROM items"))
	f.warm(other, "SELECT count(*) FROM items", "3")
	c.exchange(1, named("s"))
	other.want("SELECT count(*) FROM items", "0")
}

func TestCopy(t *testing.T) {
	f := newFixture(t, itemsSchema)
	c := f.connect()
	const count, copyIn = "SELECT count(*) FROM items", "COPY items (id) FROM STDIN"
	f.warm(c, count, "3")
	_, err := c.CopyFrom(t.Context(), strings.NewReader("4\n5\n"), copyIn)
	must(t, err)
	f.warm(c, count, "5")
	if _, err = c.CopyFrom(t.Context(), strings.NewReader("6\nx\n"), copyIn); render(nil, err) != "error 22P02" {
		t.Fatal(err)
	}
	f.warm(c, count, "5")
	var out strings.Builder
	if _, err = c.CopyTo(t.Context(), &out, "COPY (SELECT id FROM items WHERE id > 3) TO STDOUT"); err != nil || out.String() != "4\n5\n" {
		t.Fatal(out.String(), err)
	}
	// As libpq does it, with a Sync that the server ignores.
	extended := func(data string) script {
		return synced(synced(run(copyIn)), script{&pg.CopyData{Data: []byte(data)}, &pg.CopyDone{}})
	}
	c.exchange(1, extended("6\n"))
	f.warm(c, count, "6")
	if got := c.exchange(1, extended("x\n")); !strings.Contains(got, "22P02") {
		t.Fatal(got)
	}
	other := f.connect()
	f.warm(other, count, "6")
	c.do("DELETE FROM items")
	other.want(count, "0")
}

func TestCancel(t *testing.T) {
	f := newFixture(t, "")
	c := f.connect()
	answer := make(chan string, 1)
	go func() { answer <- c.ask("SELECT pg_sleep(60)") }()
	eventually(t, "it sleeps", func() bool {
		return f.direct.ask("SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'") == "1"
	})
	must(t, c.CancelRequest(t.Context()))
	if got := <-answer; got != "error 57014" {
		t.Fatal(got)
	}
}
