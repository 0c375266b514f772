// Package webapp has three web applications as their database sees them: a bookstore,
// an auction and a bulletin board, shaped like TPC-W, RUBiS and RUBBoS. Each has its
// tables in sql/NAME_schema.sql, its templates in sql/NAME.sql, and its pages in NAME.go.
package webapp

import (
	"embed"
	"math/rand/v2"
	"strconv"
	"strings"
)

//go:embed sql
var files embed.FS

// skew is the paper's, for the popularity of books. It serves for all that is popular.
const skew = 0.871

// Application may be used by many sessions at once, against one database.
type Application struct {
	// Schema makes and fills the tables.
	Schema string
	// Templates are statements by their names.
	Templates map[string]string

	pages []page
	// member picks who a session belongs to.
	member func(*rand.Rand) int
}

// page is one kind of interaction.
type page struct {
	// percent is its share of the interactions.
	percent float64
	serve   func(*visit)
}

// sizes are the numbers of rows that a schema has in braces.
type sizes map[string]int

func scaled(rows int, scale float64) int { return max(int(float64(rows)*scale), 50) }

func newApplication(name string, rows sizes, member func(*rand.Rand) int, pages []page) *Application {
	a := &Application{Schema: file("filler") + file(name+"_schema"), Templates: map[string]string{}, pages: pages, member: member}
	for table, count := range rows {
		a.Schema = strings.ReplaceAll(a.Schema, "{"+table+"}", strconv.Itoa(count))
	}
	for _, entry := range strings.Split(file(name), "-- name: ")[1:] {
		name, sql, _ := strings.Cut(entry, "\n")
		a.Templates[name] = strings.TrimSuffix(strings.Join(strings.Fields(sql), " "), ";")
	}
	return a
}

func file(name string) string {
	text, err := files.ReadFile("sql/" + name + ".sql")
	if err != nil {
		panic(err) // the names are constants
	}
	return string(text)
}

// IsRead tells a query's template from an update's.
func IsRead(template string) bool { return strings.HasPrefix(template, "SELECT") }

func (a *Application) pick(random *rand.Rand) page {
	point := 100 * random.Float64()
	for _, p := range a.pages {
		if point -= p.percent; point < 0 {
			return p
		}
	}
	return a.pages[0]
}
