package endtoend

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	pg "github.com/jackc/pgx/v5/pgproto3"

	"github.com/cloakroom/cloakroom/internal/sql/wire"
)

var (
	// conversationReads can all be cached, for a role that may run them.
	conversationReads = []string{salary, "SELECT id, name FROM items ORDER BY id", "SELECT v FROM t", "SELECT count(*) FROM drafts", "SELECT 'é', timestamptz '2020-01-01 00:00+00'"}

	// None of these changes what another session reads: a draft fails at its commit.
	conversationOthers = []string{
		"BEGIN", "BEGIN", "COMMIT", "ROLLBACK", "SAVEPOINT p", "ROLLBACK TO p", "", "nonsense", "SELECT 1/0", "SELECT -1", "\xff",
		"SET search_path = a, public", "SET search_path = b, public", "SET LOCAL search_path = b, public", "SET TimeZone = 'Asia/Tokyo'",
		"SET client_encoding = LATIN1", "RESET ALL", "DISCARD ALL", "DEALLOCATE ALL", "DEALLOCATE s", "PREPARE s AS SELECT -2",
		"INSERT INTO drafts VALUES (99)", "DECLARE s CURSOR FOR SELECT -3", "CLOSE ALL", "SELECT 1; SELECT 2",
		"COPY (SELECT 1) TO STDOUT", "COPY drafts FROM STDIN",
	}

	// These act when they are parsed. None is kept as a statement, since there is no
	// telling when PostgreSQL parses one again.
	conversationSpells = []string{spell("SET search_path = b, public"), spell("DEALLOCATE s; PREPARE s AS SELECT -4"), spell("INSERT INTO drafts VALUES (99)")}

	conversationNames = []string{"", "", "", "", "s", "s", "s", "other", "é", "\xe9"}
)

// conversation turns any bytes into messages. Most are in the forms that drivers
// send, or nothing would be cached; the rest are in any order, and some are malformed.
type conversation struct {
	choices []byte
	// comment gives the reads keys of their own, so that each is filled here.
	comment string
	copies  bool
	begins  bool
}

var conversations atomic.Int64

func (c *conversation) choose(n int) int {
	if len(c.choices) == 0 {
		return 0
	}
	choice := int(c.choices[0])
	c.choices = c.choices[1:]
	return choice % n
}

func (c *conversation) name() string { return conversationNames[c.choose(len(conversationNames))] }
func (c *conversation) target() byte { return "SP"[c.choose(2)] }

func (c *conversation) sql() string {
	if c.choose(3) < 2 {
		return conversationReads[c.choose(len(conversationReads))] + c.comment
	}
	sql := conversationOthers[c.choose(len(conversationOthers))]
	c.copies = c.copies || strings.HasSuffix(sql, "STDIN")
	c.begins = c.begins || sql == "BEGIN"
	return sql
}

func (c *conversation) message() pg.FrontendMessage {
	switch c.choose(16) {
	case 0, 1:
		return &pg.Parse{Name: c.name(), Query: c.sql()}
	case 2, 3:
		return &pg.Bind{DestinationPortal: c.name(), PreparedStatement: c.name()}
	case 4, 5:
		portal := c.name()
		// PostgreSQL 15 can crash if it runs the portal of a simple query that failed in a transaction.
		if c.begins && portal == "" {
			portal = "s"
		}
		return &pg.Execute{Portal: portal, MaxRows: uint32(c.choose(2))}
	case 6:
		return &pg.Describe{ObjectType: c.target(), Name: c.name()}
	case 7:
		return &pg.Close{ObjectType: c.target(), Name: c.name()}
	case 8:
		return &pg.Flush{}
	case 9:
		return &pg.Query{String: c.sql()}
	case 10:
		return script{&pg.CopyData{Data: []byte("99\n")}, &pg.CopyData{Data: []byte("x\n")}, &pg.CopyDone{}, &pg.CopyFail{}}[c.choose(4)]
	case 11:
		const int4abs = 1397
		return &pg.FunctionCall{Function: int4abs, Arguments: [][]byte{[]byte("-1")}[:c.choose(2)]}
	case 12:
		return pause(2 * time.Millisecond)
	}
	return &pg.Sync{}
}

// malformed spoils a message's body or type, but not its framing.
func (c *conversation) malformed() raw {
	encoded, _ := c.message().Encode(nil)
	if len(encoded) == 0 {
		return raw{wire.Flush, "x"}
	}
	kind, body := encoded[0], string(wire.Message(encoded).Body())
	switch c.choose(8) {
	case 0:
		return raw{byte(c.choose(256)), body}
	case 1, 2, 3:
		return raw{kind, body[:c.choose(len(body)+1)]}
	}
	return raw{kind, body + string([]byte{byte(c.choose(256))})}
}

func (c *conversation) part() script {
	switch choice := c.choose(40); {
	case choice < 10:
		return query(c.sql())
	case choice < 18:
		return synced(run(c.sql()))
	case choice < 20:
		return run(c.sql())
	case choice < 23:
		return prepare(c.name(), c.sql())
	case choice < 30:
		return named(c.name())
	case choice < 31:
		sql := conversationSpells[c.choose(len(conversationSpells))]
		return synced(script{&pg.Parse{Name: "spell", Query: sql}, &pg.Close{ObjectType: 'S', Name: "spell"}})
	case choice < 39:
		return script{c.message()}
	}
	return script{c.malformed()}
}

// burst is what a client sends before it waits. It leaves the server ready for more.
func (c *conversation) burst() (messages script) {
	for range max(1, c.choose(8)-2) {
		messages = append(messages, c.part()...)
	}
	if c.copies {
		return synced(messages, script{&pg.CopyDone{}})
	}
	if _, isQuery := messages[0].(*pg.Query); isQuery && len(messages) == 1 {
		return messages
	}
	if _, isSync := messages[len(messages)-1].(*pg.Sync); isSync {
		return messages
	}
	return synced(messages)
}

// converse has both roles talk, and then checks what they left in the cache for others.
func (p payroll) converse(t *testing.T, choices []byte) (cutShort int) {
	c := &conversation{choices: choices, comment: fmt.Sprintf(" -- %d", conversations.Add(1))}
	roles := []string{p.clerk, p.visitor}
	sessions := []*twins{p.twins(t, p.clerk), p.twins(t, p.visitor)}
	for len(c.choices) > 0 {
		w, burst := sessions[c.choose(2)], c.burst()
		// A read must be repeated to be filled, and again to hit.
		for range 1 + c.choose(3) {
			w.same(burst)
		}
	}
	for i, w := range sessions {
		w.same(synced(query("SHOW work_mem"))) // finds replies that are left over
		w.close()
		if w.cutShort {
			cutShort++
		}
		bystander := p.twins(t, roles[i])
		for _, read := range conversationReads {
			sql := read + c.comment
			for _, messages := range []script{query(sql), synced(run(sql)), named(""), named("")} {
				bystander.same(messages)
			}
		}
		bystander.close()
		if bystander.ended {
			t.Fatalf("a well-behaved session was ended after\n%s", &bystander.history)
		}
	}
	return cutShort
}

func newConversationPartner(t testing.TB) payroll {
	p := newPayroll(t)
	for _, role := range []string{p.clerk, p.visitor} {
		p.direct.do("ALTER ROLE " + role + " SET search_path = a, public")
	}
	return p
}

func seededChoices(seed uint64) []byte {
	random := rand.New(rand.NewPCG(seed, 0))
	choices := make([]byte, 300)
	for i := range choices {
		choices[i] = byte(random.Uint32())
	}
	return choices
}

func TestAnyConversationGetsPostgreSQLsReplies(t *testing.T) {
	p := newConversationPartner(t)
	const seeds = 60
	var cutShort int
	hits := p.hits(func() {
		for seed := range uint64(seeds) {
			t.Run(fmt.Sprint(seed), func(t *testing.T) { cutShort += p.converse(t, seededChoices(seed)) })
		}
	})
	t.Logf("%d hits; %d of %d sessions were cut short", hits, cutShort, 2*seeds)
	// A gateway that caches nothing, or hangs up on everyone, would pass the comparison.
	if hits < seeds || cutShort > seeds/4 {
		t.Errorf("want at least %d hits, and at most %d sessions cut short", seeds, seeds/4)
	}
}

func FuzzConversation(f *testing.F) {
	p := newConversationPartner(f)
	f.Add(seededChoices(1000))
	f.Add(seededChoices(1001)[:40])
	f.Fuzz(func(t *testing.T, choices []byte) {
		p.converse(t, slices.Clone(choices[:min(len(choices), 1000)]))
	})
}
