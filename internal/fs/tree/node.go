package tree

import (
	"container/list"
	"encoding/binary"
	"errors"
	"slices"
	"sort"

	"github.com/cloakroom/cloakroom/internal/fs/pack"
)

const (
	// nodeBytes is the size past which a node splits.
	nodeBytes = 16 << 10
	// entryCost is an entry's size in memory, with the slack of a growing slice.
	entryCost = 64
)

// errMalformed is a bug and no attack: the bytes were authentic.
var errMalformed = errors.New("a tree node is authentic but malformed")

// entry is a row of a leaf. In a branch, key is the least key of a child, which
// the first entry ignores, and value is the child's span unless the child is dirty.
type entry struct {
	key, value string
	child      *node
}

func (e entry) cost() int { return len(e.key) + len(e.value) + entryCost }

type node struct {
	level   byte // 0 for a leaf
	entries []entry
	cost    int
	span    pack.Span // unless dirty
	dirty   bool      // if so, its parent is too

	parent *node
	pins   int
	used   bool
	place  *list.Element
}

// find returns where key is or belongs in a leaf.
func (n *node) find(key string) (int, bool) {
	i := sort.Search(len(n.entries), func(i int) bool { return n.entries[i].key >= key })
	return i, i < len(n.entries) && n.entries[i].key == key
}

// route returns the entry of a branch that covers key.
func (n *node) route(key string) int {
	return sort.Search(len(n.entries)-1, func(i int) bool { return n.entries[i+1].key > key })
}

func (n *node) indexInParent() int {
	return slices.IndexFunc(n.parent.entries, func(e entry) bool { return e.child == n })
}

func (n *node) bytes() int { return n.cost - len(n.entries)*entryCost }

func (n *node) encode(dst []byte) []byte {
	dst = append(dst, n.level)
	for _, e := range n.entries {
		dst = binary.BigEndian.AppendUint16(dst, uint16(len(e.key)))
		dst = binary.AppendUvarint(dst, uint64(len(e.value)))
		dst = append(append(dst, e.key...), e.value...)
	}
	return dst
}

func decode(raw []byte) (*node, error) {
	if len(raw) == 0 {
		return nil, errMalformed
	}
	n, text := &node{level: raw[0]}, string(raw)
	for at := 1; at < len(raw); {
		if len(raw)-at < 3 {
			return nil, errMalformed
		}
		keySize := int(binary.BigEndian.Uint16(raw[at:]))
		valueSize, width := binary.Uvarint(raw[at+2:])
		at += 2 + width
		if width <= 0 || valueSize > uint64(len(raw)) || keySize+int(valueSize) > len(raw)-at {
			return nil, errMalformed
		}
		e := entry{key: text[at:][:keySize], value: text[at+keySize:][:valueSize]}
		if n.level > 0 {
			if _, ok := pack.DecodeSpan(e.value); !ok {
				return nil, errMalformed
			}
		}
		n.entries, n.cost, at = append(n.entries, e), n.cost+e.cost(), at+keySize+int(valueSize)
	}
	if n.level > 0 && len(n.entries) == 0 {
		return nil, errMalformed
	}
	return n, nil
}

// Reader returns the verified bytes of a span.
type Reader interface {
	Read(span pack.Span, dst []byte) error
}

func load(from Reader, span pack.Span) (*node, error) {
	if span.Length == 0 {
		return &node{}, nil // the empty tree
	}
	raw := make([]byte, span.Length)
	if err := from.Read(span, raw); err != nil {
		return nil, err
	}
	n, err := decode(raw)
	if err == nil {
		n.span = span
	}
	return n, err
}
