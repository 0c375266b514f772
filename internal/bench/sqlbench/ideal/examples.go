package ideal

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/cloakroom/cloakroom/internal/bench/workload"
)

// statement is a template with its parameters.
type statement struct {
	sql        string
	parameters []any
	// scope groups the reads that one write might change.
	scope string
}

func (s statement) name() string { return fmt.Sprint(s.sql, s.parameters) }

// example is one of the paper's. It gives the templates; the data and the mix are ours.
type example struct {
	name, schema string
	reads        []func(*rand.Rand) statement
	// write also gives a query for the scopes that it might change.
	write func(*rand.Rand) (write, scopes statement)
}

// skew is the paper's, for the popularity of books.
const skew = 0.871

func examples() []example {
	whole, join := auction(), auction()
	join.name, join.reads = "SIMPLE-AUCTION, the join alone", join.reads[2:]
	return []example{bulletinBoard(), whole, join}
}

func bulletinBoard() example {
	const stories, commentsEach = 100, 40
	story := workload.Popular(stories, skew)
	return example{
		name: "SIMPLE-BBOARD",
		schema: fmt.Sprintf(`
			CREATE TABLE comments (id int PRIMARY KEY, story int NOT NULL, rating int NOT NULL, body text NOT NULL);
			INSERT INTO comments SELECT i, i / %[2]d + 1, floor(random() * 7) - 1, md5(i::text) FROM generate_series(0, %[1]d * %[2]d - 1) i;
			CREATE INDEX ON comments (story)`, stories, commentsEach),
		reads: []func(*rand.Rand) statement{func(random *rand.Rand) statement {
			id := story(random)
			return statement{"SELECT id, body FROM comments WHERE story = $1 AND rating >= $2", []any{id, random.IntN(7) - 1}, fmt.Sprint("story ", id)}
		}},
		write: func(random *rand.Rand) (write, scopes statement) {
			id := (story(random)-1)*commentsEach + random.IntN(commentsEach)
			return statement{sql: "UPDATE comments SET rating = rating + $1 WHERE id = $2", parameters: []any{2*random.IntN(2) - 1, id}},
				statement{sql: "SELECT 'story ' || story FROM comments WHERE id = $1", parameters: []any{id}}
		},
	}
}

func auction() example {
	const users, items, regions, categories, weeks = 500, 4000, 10, 10, 4
	seller, region, category := workload.Popular(users, skew), workload.Popular(regions, skew), workload.Popular(categories, skew)
	opening, lastUser := time.Date(2007, time.April, 15, 0, 0, 0, 0, time.UTC), users
	return example{
		name: "SIMPLE-AUCTION",
		schema: fmt.Sprintf(`
			CREATE TABLE users (user_id int PRIMARY KEY, region int NOT NULL);
			CREATE TABLE items (item_id int PRIMARY KEY, seller int NOT NULL REFERENCES users, category int NOT NULL, end_date date NOT NULL);
			INSERT INTO users SELECT i, 1 + floor(random() * %[3]d) FROM generate_series(1, %[1]d) i;
			INSERT INTO items SELECT i, 1 + floor(random() * %[1]d), 1 + floor(random() * %[4]d), date '%[6]s' + floor(random() * 7 * %[5]d)::int
				FROM generate_series(1, %[2]d) i;
			CREATE INDEX ON users (region); CREATE INDEX ON items (seller); CREATE INDEX ON items (category, end_date)`,
			users, items, regions, categories, weeks, opening.Format(time.DateOnly)),
		reads: []func(*rand.Rand) statement{
			func(random *rand.Rand) statement {
				id := seller(random)
				return statement{"SELECT item_id, category, end_date FROM items WHERE seller = $1", []any{id}, fmt.Sprint("seller ", id)}
			},
			func(random *rand.Rand) statement {
				id := region(random)
				return statement{"SELECT user_id FROM users WHERE region = $1", []any{id}, fmt.Sprint("region ", id)}
			},
			func(random *rand.Rand) statement {
				c, r := category(random), region(random)
				return statement{
					"SELECT item_id FROM items, users WHERE items.seller = users.user_id AND items.category = $1 AND items.end_date >= $2 AND users.region = $3",
					[]any{c, opening.AddDate(0, 0, 7*(1+random.IntN(weeks))), r}, fmt.Sprintf("market %d %d", c, r),
				}
			},
		},
		write: func(random *rand.Rand) (write, scopes statement) {
			if random.IntN(5) == 0 {
				lastUser++
				return statement{sql: "INSERT INTO users (user_id, region) VALUES ($1, $2)", parameters: []any{lastUser, region(random)}},
					statement{sql: "SELECT 'region ' || region FROM users WHERE user_id = $1", parameters: []any{lastUser}}
			}
			id := 1 + random.IntN(items)
			return statement{sql: "UPDATE items SET end_date = end_date + $1::int WHERE item_id = $2", parameters: []any{1 + random.IntN(7), id}},
				statement{sql: `SELECT unnest(ARRAY['seller ' || seller, format('market %s %s', category, region)])
					FROM items JOIN users ON seller = user_id WHERE item_id = $1`, parameters: []any{id}}
		},
	}
}
