package webapp

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"
)

// meanSessionPages makes a session last about a quarter of an hour, as in TPC-W.
const meanSessionPages = 120

// User has one session after another.
type User struct {
	application *Application
	random      *rand.Rand
	session
}

// session is what a web server keeps between requests.
type session struct {
	member int
	// viewed is the book, item or story last looked at, and cart the bookstore's.
	viewed, cart int
}

// NewUser returns a user whose choices follow from the seed.
func (a *Application) NewUser(seed uint64) *User {
	return &User{application: a, random: rand.New(rand.NewPCG(seed, 0))}
}

// Prepare readies a connection for Interact.
func (a *Application) Prepare(ctx context.Context, conn *pgx.Conn) error {
	for name, sql := range a.Templates {
		if _, err := conn.Prepare(ctx, name, sql); err != nil {
			return fmt.Errorf("template %s: %w", name, err)
		}
	}
	return nil
}

// Interact serves the user's next page, one statement at a time. It tells done of each
// call as it ends, and of the ends of a transaction as the calls BEGIN and COMMIT.
func (u *User) Interact(ctx context.Context, conn *pgx.Conn, done func(Call)) error {
	if u.member == 0 || u.random.IntN(meanSessionPages) == 0 {
		u.session = session{member: u.application.member(u.random)}
	}
	v := visit{User: u, ctx: ctx, conn: conn, done: done}
	u.application.pick(u.random).serve(&v)
	return v.err
}

// visit is an interaction under way. After an error, it runs nothing more.
type visit struct {
	*User
	ctx  context.Context
	conn *pgx.Conn
	done func(Call)
	err  error
}

// run returns the first column of the result, if that holds integers.
func (v *visit) run(template string, parameters ...any) (ids []int) {
	if v.err != nil {
		return nil
	}
	call := Call{Template: template, Parameters: parameters}
	rows, _ := v.conn.Query(v.ctx, template, parameters...)
	for rows.Next() {
		call.addRow(rows.RawValues())
		if first := rows.RawValues()[0]; first != nil && rows.FieldDescriptions()[0].DataTypeOID == pgtype.Int4OID {
			ids = append(ids, int(binary.BigEndian.Uint32(first)))
		}
	}
	if err := rows.Err(); err != nil {
		v.err = fmt.Errorf("template %s: %w", template, err)
	}
	call.ReplyBytes += messageBytes + endBytes(rows.CommandTag().String()) // BindComplete comes first
	v.done(call)
	return ids
}

// one is run for the first of the integers, or zero.
func (v *visit) one(template string, parameters ...any) int {
	if ids := v.run(template, parameters...); len(ids) > 0 {
		return ids[0]
	}
	return 0
}

func (v *visit) transaction(body func()) {
	if v.err == nil {
		err := pgx.BeginFunc(v.ctx, v.conn, func(pgx.Tx) error {
			v.done(Call{Template: "BEGIN", ReplyBytes: endBytes("BEGIN")})
			body()
			return v.err
		})
		if !errors.Is(err, v.err) {
			v.err = err
		}
		v.done(Call{Template: "COMMIT", ReplyBytes: endBytes("COMMIT")})
	}
}

func (v *visit) chance(percent int) bool { return v.random.IntN(100) < percent }

// offset is where a page of a list starts. Three readers in ten go on to the next one.
func (v *visit) offset() (rows int) {
	const pageSize = 25 // the templates' LIMIT
	for v.chance(30) {
		rows += pageSize
	}
	return rows
}

// subject is what the user last looked at, or else a new pick.
func (v *visit) subject(pick func(*rand.Rand) int) int {
	if v.viewed == 0 {
		v.viewed = pick(v.random)
	}
	return v.viewed
}

// prose is text of a length between two bounds.
func (v *visit) prose(least, most int) string {
	return strings.Repeat("so it goes ", most)[:least+v.random.IntN(most-least)]
}

// word is filler.sql's function of that name.
func word(n int) string { return fmt.Sprintf("w%04d", n) }

func uniform(n int) func(*rand.Rand) int {
	return func(random *rand.Rand) int { return 1 + random.IntN(n) }
}
