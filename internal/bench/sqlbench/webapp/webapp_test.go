package webapp

import (
	"math"
	"os"
	"testing"

	"github.com/cloakroom/cloakroom/internal/bench/sqlbench/rig"
	"github.com/cloakroom/cloakroom/internal/sql/scratchpg"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestEveryTemplateRunsAndFewPagesWrite(t *testing.T) {
	if _, err := scratchpg.Program("initdb"); err != nil && os.Getenv("CI") == "" {
		t.Skip(err)
	}
	ctx := t.Context()
	r, err := rig.Start(ctx, "", "fsync=off")
	must(t, err)
	defer func() { must(t, r.Stop()) }()
	for name, a := range map[string]*Application{"bookstore": Bookstore(0.005), "auction": Auction(0.005), "bboard": BulletinBoard(0.005)} {
		var total float64
		for _, p := range a.pages {
			total += p.percent
		}
		if math.Abs(total-100) > 1e-9 {
			t.Errorf("%s: the pages add up to %v%%", name, total)
		}
		must(t, r.Exec(ctx, "postgres", "CREATE DATABASE "+name))
		must(t, r.Exec(ctx, name, a.Schema, "ANALYZE"))
		conn, err := r.Connect(ctx, rig.URL(rig.Superuser, r.Address, name))
		must(t, err)
		must(t, a.Prepare(ctx, conn))

		const interactions = 3000
		user, used, writing := a.NewUser(1), map[string]bool{}, 0
		for range interactions {
			wrote := false
			must(t, user.Interact(ctx, conn, func(call Call) {
				used[call.Template] = true
				wrote = wrote || !IsRead(a.Templates[call.Template])
			}))
			if wrote {
				writing++
			}
		}
		must(t, conn.Close(ctx))
		if percent := 100 * writing / interactions; percent < 5 || percent >= 20 {
			t.Errorf("%s: %d%% of the interactions write", name, percent)
		}
		for template := range a.Templates {
			if !used[template] {
				t.Errorf("%s: no page used template %s", name, template)
			}
		}
	}
}
