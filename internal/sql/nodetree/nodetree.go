// Package nodetree reads pg_node_tree, the text in which PostgreSQL stores a
// query after it has resolved every name:
//
//	{OPEXPR :opno 96 :args ({VAR :varno 1 :varattno 2} {PARAM :paramid 1})}
package nodetree

import (
	"errors"
	"strconv"
	"strings"
)

const maxDepth = 400

// Node is a structure, which has a Type and Fields; a list, which has Items; or a
// Word. The methods take a nil node as empty.
type Node struct {
	Type   string
	Fields map[string]*Node
	Items  []*Node
	Word   string
}

// Field returns nil if the field is absent or null.
func (n *Node) Field(name string) *Node {
	if n == nil {
		return nil
	}
	return n.Fields[name]
}

// List returns the items of a field.
func (n *Node) List(name string) []*Node {
	if field := n.Field(name); field != nil {
		return field.Items
	}
	return nil
}

// Is reports whether n is a structure of the given type.
func (n *Node) Is(nodeType string) bool { return n != nil && n.Type == nodeType }

// Number returns the value of a word, or zero.
func (n *Node) Number() int64 {
	if n == nil {
		return 0
	}
	number, _ := strconv.ParseInt(n.Word, 10, 64)
	return number
}

// Int returns a numeric field, or zero.
func (n *Node) Int(name string) int64 { return n.Field(name).Number() }

// OID returns a field that holds an object identifier.
func (n *Node) OID(name string) uint32 { return uint32(n.Int(name)) }

// True reports whether a field is true.
func (n *Node) True(name string) bool { return n.Field(name) != nil && n.Field(name).Word == "true" }

// Walk visits every structure in the tree.
func (n *Node) Walk(visit func(*Node)) {
	if n == nil {
		return
	}
	if n.Type != "" {
		visit(n)
	}
	for _, field := range n.Fields {
		field.Walk(visit)
	}
	for _, item := range n.Items {
		item.Walk(visit)
	}
}

var errMalformed = errors.New("the query tree is malformed or nested too deeply")

// Parse reads one tree.
func Parse(text string) (*Node, error) {
	p := parser{text}
	node, err := p.value(p.next(), 0)
	if err == nil && p.next() != "" {
		err = errMalformed
	}
	return node, err
}

type parser struct{ rest string }

// next follows pg_strtok: brackets stand alone, and a backslash protects a byte.
func (p *parser) next() string {
	p.rest = strings.TrimLeft(p.rest, " \n\t")
	size := 0
	for size < len(p.rest) && strings.IndexByte(" \n\t(){}", p.rest[size]) < 0 {
		if p.rest[size] == '\\' {
			size++
		}
		size++
	}
	size = min(max(size, 1), len(p.rest))
	token := p.rest[:size]
	p.rest = p.rest[size:]
	return token
}

func (p *parser) value(token string, depth int) (*Node, error) {
	switch {
	case depth > maxDepth || token == "" || token == ")" || token == "}":
		return nil, errMalformed
	case token == "<>":
		return nil, nil
	case token == "{":
		return p.structure(depth + 1)
	case token != "(":
		return &Node{Word: token}, nil
	}
	list := &Node{}
	for token = p.next(); token != ")"; token = p.next() {
		item, err := p.value(token, depth+1)
		if err != nil {
			return nil, err
		}
		list.Items = append(list.Items, item)
	}
	return list, nil
}

// structure takes the token after a field's name as its value whatever it looks
// like, since an alias may begin with a colon too.
func (p *parser) structure(depth int) (*Node, error) {
	node := &Node{Type: p.next(), Fields: map[string]*Node{}}
	for token := p.next(); token != "}"; token = p.next() {
		name, isField := strings.CutPrefix(token, ":")
		if !isField {
			if node.Type == "CONST" && token != "" && token != "{" && token != "(" {
				continue // the bytes of its value
			}
			return nil, errMalformed
		}
		value, err := p.value(p.next(), depth)
		if err != nil {
			return nil, err
		}
		node.Fields[name] = value
	}
	return node, nil
}
