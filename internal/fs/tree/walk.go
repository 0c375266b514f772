package tree

import "github.com/cloakroom/cloakroom/internal/fs/pack"

// Visitor sees a stored tree in key order.
type Visitor struct {
	Node func(pack.Span)
	Row  func(key, value string) error
	// Unreadable is told of a node that should hold the keys from one up to
	// another ("" for no end). If it returns nil, the walk goes on past it.
	Unreadable func(from, to string, err error) error
}

// Walk reads every node under root, past the cache.
func Walk(from Reader, root pack.Span, v Visitor) error { return v.walk(from, root, "", "") }

func (v Visitor) walk(reader Reader, span pack.Span, from, to string) error {
	n, err := load(reader, span)
	if err != nil {
		return v.Unreadable(from, to, err)
	}
	v.Node(span)
	for i, e := range n.entries {
		if n.level == 0 {
			if e.key < from || to != "" && e.key >= to || i > 0 && e.key <= n.entries[i-1].key {
				return errMalformed
			}
			err = v.Row(e.key, e.value)
		} else {
			child, _ := pack.DecodeSpan(e.value) // decode checked it
			end := to
			if i+1 < len(n.entries) {
				end = n.entries[i+1].key
			}
			err, from = v.walk(reader, child, from, end), end
		}
		if err != nil {
			return err
		}
	}
	return nil
}
