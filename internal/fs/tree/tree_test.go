package tree

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/cloakroom/cloakroom/internal/fs/pack"
)

// memoryPages fails a read of a freed node, as a store would after gc.
type memoryPages struct {
	mu     sync.Mutex
	nodes  map[pack.Span][]byte
	next   uint32
	onRead func()
}

func (m *memoryPages) Read(span pack.Span, dst []byte) error {
	if m.onRead != nil {
		m.onRead()
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if copy(dst, m.nodes[span]) == 0 {
		return &pack.DamageError{Cause: pack.Missing}
	}
	return nil
}

func (m *memoryPages) Write(node []byte) pack.Span {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.next++
	span := pack.Span{Offset: m.next, Length: uint32(len(node))}
	m.nodes[span] = bytes.Clone(node)
	return span
}

func (m *memoryPages) Free(span pack.Span) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.nodes[span] == nil {
		panic("a node was freed twice")
	}
	delete(m.nodes, span)
}

func open(t *testing.T, pages *memoryPages, root pack.Span, size int64) *Tree {
	tree, err := Open(pages, root, size)
	if err != nil {
		t.Fatal(err)
	}
	return tree
}

func do(t *testing.T, tree *Tree, body func(*Tx)) {
	if err := tree.Do(func(tx *Tx) error { body(tx); return nil }); err != nil {
		t.Error(err)
	}
}

func flush(t *testing.T, tree *Tree) (root pack.Span) {
	do(t, tree, func(tx *Tx) { tx.Then(func() { root = tx.Flush() }) })
	return root
}

// longKey makes branches narrow, so that few rows give a deep tree.
func longKey(worker, n int) string {
	return fmt.Sprintf("%d/%05d%s", worker, n, strings.Repeat("k", 1500))
}

func churn(t *testing.T, tree *Tree, worker int, model map[string]string, putShare float64, random *rand.Rand) {
	for step := range 150 {
		writes := map[string]string{}
		for i, first := 0, random.IntN(400); i < 8; i++ {
			if writes[longKey(worker, first+i)] = ""; random.Float64() < putShare {
				writes[longKey(worker, first+i)] = fmt.Sprint(step, strings.Repeat("v", random.IntN(2)*random.IntN(2)*random.IntN(9000)))
			}
		}
		do(t, tree, func(tx *Tx) {
			for key, value := range writes {
				if got, _ := tx.Get(key); tx.Complete() && got != model[key] {
					t.Errorf("%.8s is %.8q, want %.8q", key, got, model[key])
				}
				if value == "" {
					tx.Delete(key)
				} else {
					tx.Put(key, value)
				}
			}
		})
		maps.Copy(model, writes)
	}
}

func TestAgainstMaps(t *testing.T) {
	for _, size := range []int64{1, 300 << 10, 64 << 20} {
		pages, root, deepest := &memoryPages{nodes: map[pack.Span][]byte{}}, pack.Span{}, byte(0)
		models := []map[string]string{{}, {}, {}}
		for round, putShare := range []float64{0.9, 0.3, 0, 0, 0.5} {
			tree := open(t, pages, root, size)
			var workers sync.WaitGroup
			for worker, model := range models {
				workers.Go(func() { churn(t, tree, worker, model, putShare, rand.New(rand.NewPCG(uint64(round), uint64(worker)))) })
			}
			workers.Wait()
			root, deepest = flush(t, tree), max(deepest, tree.root.level)
			compare(t, tree, pages, root, models)
			if tree.Size() > size && tree.clock.Len() > 1 || tree.dirty != 0 {
				t.Errorf("a cache of %d bytes holds %d, with %d dirty nodes", size, tree.Size(), tree.dirty)
			}
		}
		if deepest < 2 {
			t.Errorf("the tree had only %d levels of branches", deepest)
		}
	}
}

func compare(t *testing.T, tree *Tree, pages *memoryPages, root pack.Span, models []map[string]string) {
	want, got, nodes := map[string]string{}, map[string]string{}, 0
	for _, model := range models {
		maps.Copy(want, model)
	}
	maps.DeleteFunc(want, func(_, value string) bool { return value == "" })
	err := Walk(pages, root, Visitor{
		Node:       func(pack.Span) { nodes++ },
		Row:        func(key, value string) error { got[key] = value; return nil },
		Unreadable: func(_, _ string, err error) error { return err },
	})
	if err != nil || !maps.Equal(got, want) || nodes != len(pages.nodes) {
		t.Fatalf("%d rows in %d nodes, want %d in %d: %v", len(got), nodes, len(want), len(pages.nodes), err)
	}
	var keys []string
	do(t, tree, func(tx *Tx) {
		keys = nil
		tx.Scan("", "z", func(key, _ string) bool { keys = append(keys, key); return true })
	})
	if !slices.Equal(keys, slices.Sorted(maps.Keys(want))) {
		t.Fatalf("a scan found %d keys of %d", len(keys), len(want))
	}
}

// While one transaction waits for a node, another rewrites and frees that node.
func TestNoLockIsHeldAcrossARead(t *testing.T) {
	pages := &memoryPages{nodes: map[pack.Span][]byte{}}
	tree := open(t, pages, pack.Span{}, 1<<20)
	for i := range 30 {
		do(t, tree, func(tx *Tx) { tx.Put(longKey(0, i), "old") })
	}
	tree = open(t, pages, flush(t, tree), 1<<20)
	pages.onRead = func() {
		pages.onRead = nil
		do(t, tree, func(tx *Tx) { tx.Put(longKey(0, 7), "new") })
	}
	var got string
	if do(t, tree, func(tx *Tx) { got, _ = tx.Get(longKey(0, 7)) }); got != "new" {
		t.Errorf("got %q", got)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add((&node{entries: []entry{{key: "a", value: "b"}}}).encode(nil))
	f.Add([]byte{1, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 1})
	f.Fuzz(func(t *testing.T, raw []byte) {
		if n, err := decode(raw); err == nil {
			if again, err := decode(n.encode(nil)); err != nil || !slices.Equal(again.entries, n.entries) {
				t.Errorf("a node changed when it was written again: %v", err)
			}
		}
	})
}
