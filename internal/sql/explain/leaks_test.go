package explain

import (
	"reflect"
	"slices"
	"testing"

	"github.com/cloakroom/cloakroom/internal/sql/plan"
)

// A new kind of tag needs a new field in a plan, and then fails this until it is explained.
func TestEveryKindOfClueIsExplained(t *testing.T) {
	column := plan.Column{Name: "c"}
	join := plan.Join{Table: "other", From: column, To: column}
	equal := func(s *plan.Selection, b *plan.Binding) {
		s.Equal, b.Equal = []plan.Column{column}, []plan.Choice{{Parameters: []int{0}}}
	}
	shows := map[string]func(*plan.Read){
		"Watch.Used":      func(r *plan.Read) { r.Watch.Used = []string{"c"} },
		"Watch.Own":       func(r *plan.Read) { r.Watch.Own.Range = &column },
		"Watch.Joined":    func(r *plan.Read) { equal(&r.Watch.Joined, &r.Joined) },
		"Watch.Joins":     func(r *plan.Read) { r.Watch.Joins = []plan.Join{join} },
		"Watch.Slides":    func(r *plan.Read) { r.Watch.Slides = true },
		"Watch.Order":     func(r *plan.Read) { r.Watch.Order = &plan.Order{Column: column} },
		"Watch.Rise":      func(r *plan.Read) { r.Watch.Rise = &plan.Rise{Column: column, Key: column} },
		"Watch.Key":       func(r *plan.Read) { r.Watch.Key = []plan.Column{column} },
		"Watch.Stays":     func(r *plan.Read) { r.Watch.Stays = true },
		"Watch.Referrer":  func(r *plan.Read) { r.Watch.Referrer = &join },
		"Read.Page":       func(r *plan.Read) { r.Page = &plan.Page{} },
		"Selection.Equal": func(r *plan.Read) { equal(&r.Watch.Own, &r.Own) },
		"Selection.Range": func(r *plan.Read) { r.Watch.Joined.Range = &column },
	}
	// These put no value into a tag that the others do not.
	showsNoMore := []string{
		"Watch.Table", "Watch.Tables", "Watch.Sources", "Watch.Limited", "Watch.Offset", "Watch.Deciding", "Watch.Pinned", "Watch.Blind",
		"Read.Watch", "Read.ID", "Read.Own", "Read.Joined", "Read.Depth", "Read.Key", "Selection.Lower", "Selection.Upper",
	}
	for _, part := range []reflect.Type{reflect.TypeFor[plan.Read](), reflect.TypeFor[plan.Watch](), reflect.TypeFor[plan.Selection]()} {
		for field := range part.Fields() {
			if name := part.Name() + "." + field.Name; shows[name] == nil && !slices.Contains(showsNoMore, name) {
				t.Errorf("say in leaks.go and docs/sql-privacy.md what plan.%s shows the edge, and list it here", name)
			}
		}
	}
	explained := func(change func(*plan.Read)) []Leak {
		read := plan.Read{Watch: plan.Watch{Table: "t", Own: plan.Selection{Range: &plan.Column{Name: "bounded"}}}}
		change(&read)
		return leaks(&plan.Plan{Reads: []plan.Read{read}}, nil)
	}
	for name, change := range shows {
		if reflect.DeepEqual(explained(change), explained(func(*plan.Read) {})) {
			t.Errorf("plan.%s is not explained", name)
		}
	}
}
