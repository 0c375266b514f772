package endtoend

import (
	"slices"
	"testing"

	pg "github.com/jackc/pgx/v5/pgproto3"
)

// JDBC and others send BEGIN and a transaction's first statement without a pause.
func TestAReadSentTogetherWithItsBegin(t *testing.T) {
	f := newFixture(t, itemsSchema)
	for name, opening := range map[string]script{
		"simple":         slices.Concat(query("BEGIN"), synced(run(firstName))),
		"all simple":     slices.Concat(query("START TRANSACTION READ ONLY"), query(firstName)),
		"one Sync":       synced(run("BEGIN"), run(firstName)),
		"two Syncs":      slices.Concat(synced(run("BEGIN")), synced(run(firstName))),
		"both prepared":  synced(script{&pg.Bind{PreparedStatement: "begin"}, &pg.Execute{}}, script{&pg.Bind{PreparedStatement: "read"}, &pg.Execute{}}),
		"with its level": synced(run("BEGIN ISOLATION LEVEL READ COMMITTED"), run(firstName)),
	} {
		c, direct := f.connect(), connect(t, f.url(f.server.Address))
		same := func(messages script) {
			t.Helper()
			if got, want := c.exchange(readiesOf(messages), messages), direct.exchange(readiesOf(messages), messages); got != want {
				t.Fatalf("%s: got\n%s\nwant\n%s", name, got, want)
			}
		}
		same(prepare("begin", "BEGIN"))
		same(prepare("read", firstName))
		for range 2 {
			f.untilHit(name, func() {
				same(opening)
				same(query("COMMIT"))
			})
			f.connect().do("UPDATE items SET name = name || '!'")
		}
		for _, messages := range []script{
			synced(run("BEGIN nonsense"), run(firstName)),
			slices.Concat(query("BEGIN nonsense"), synced(run(firstName))),
			synced(run("BEGIN"), run(firstName), run("SELECT 1/0"), run(firstName)),
			synced(run("BEGIN"), run(firstName)),
			query("ROLLBACK"),
			// This only prepares a BEGIN, so the error must undo the write.
			synced(script{&pg.Parse{Name: "unused", Query: "BEGIN"}}, run("DELETE FROM items"), run(firstName), run("SELECT 1/0")),
			query("SELECT count(*) FROM items"),
		} {
			same(messages)
		}
		c.want("SELECT count(*) FROM items", "3")
	}
}
