package ordered

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/cloakroom/cloakroom/internal/cache/journal"
	"github.com/cloakroom/cloakroom/internal/cache/region"
)

// mapPages also checks the limits that the tree promises its storage.
type mapPages struct {
	t       *testing.T
	journal *journal.Journal
	pages   map[Name][]byte
	last    Name
	changes int
}

func (m *mapPages) Read(dst []byte, name Name) ([]byte, error) {
	return append(dst, m.pages[name]...), nil
}
func (m *mapPages) Begin() error { m.changes = 0; return nil }
func (m *mapPages) Commit()      { m.journal.Commit() }

func (m *mapPages) Create(content []byte) (Name, error) {
	m.last++
	return m.last, m.Replace(m.last, content)
}

func (m *mapPages) Replace(name Name, content []byte) error {
	if m.changes++; m.changes > 3 || len(content) > maxPageSize {
		m.t.Fatalf("change %d of a mutation writes %d bytes", m.changes, len(content))
	}
	m.pages[name] = bytes.Clone(content)
	return nil
}

func (m *mapPages) Delete(name Name) error {
	delete(m.pages, name)
	return nil
}

func scanAll(t *testing.T, tree *Tree, from string, limit int) (all []string) {
	t.Helper()
	for next := []byte(from); ; {
		keys, following, err := tree.Scan(next, limit)
		if err != nil || len(keys) > limit {
			t.Fatalf("%d keys, %v", len(keys), err)
		}
		for _, key := range keys {
			all = append(all, string(key))
		}
		if next = following; next == nil {
			return all
		}
	}
}

func TestTreeActsAsASortedSet(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	word := func(alphabet string, length int) string {
		b := make([]byte, length)
		for i := range b {
			b[i] = alphabet[random.IntN(len(alphabet))]
		}
		return string(b)
	}
	for name, newKey := range map[string]func() string{
		"prefixes of each other": func() string { return word("\x00\xff", 1+random.IntN(14)) },
		"long and unlike":        func() string { return word("abcdefgh", 250) },
		"long and alike":         func() string { return strings.Repeat(word("abcdefgh", 1), 240) + word("0123456789", 10) },
		"any length":             func() string { return strings.Repeat("x", random.IntN(240)) + word("axz", 1+random.IntN(10)) },
	} {
		trusted, err := region.MapTrusted(8192)
		if err != nil {
			t.Fatal(err)
		}
		pages := &mapPages{t: t, journal: journal.New(trusted), pages: map[Name][]byte{}}
		tree, model := New(trusted, pages, pages.journal), map[string]bool{}
		for _, survivors := range []int{50, 5, 90, 0} {
			for range 3000 {
				key := newKey()
				model[key] = true
				if err := tree.Insert([]byte(key)); err != nil {
					t.Fatal(err)
				}
			}
			for _, key := range slices.Sorted(maps.Keys(model)) {
				if random.IntN(100) >= survivors {
					delete(model, key)
				}
			}
			for range 2 * len(pages.pages) {
				if err := tree.Prune(func(key []byte) (bool, error) { return model[string(key)], nil }); err != nil {
					t.Fatal(err)
				}
			}
			want, from := slices.Sorted(maps.Keys(model)), newKey()
			start, _ := slices.BinarySearch(want, from)
			if !slices.Equal(scanAll(t, tree, "", 100), want) || !slices.Equal(scanAll(t, tree, from, 1), want[start:]) || tree.Len() != int64(len(want)) {
				t.Fatalf("%s: the tree's %d keys are not the model's %d", name, tree.Len(), len(want))
			}
		}
		if len(pages.pages) != 1 {
			t.Errorf("%s: an empty tree has %d pages", name, len(pages.pages))
		}
		_ = trusted.Close()
	}
}
