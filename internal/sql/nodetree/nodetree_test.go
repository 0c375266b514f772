package nodetree

import (
	"strings"
	"testing"
)

func TestAnAliasCannotPassAsSyntax(t *testing.T) {
	tree, err := Parse(`{TARGETENTRY :resname :expr :expr {CONST :constvalue 4 [ 1 0 0 0 ] :consttype 23} :alias a\ \}b :none <>}`)
	if err != nil || tree.Field("expr").Int("consttype") != 23 || tree.Field("none") != nil || len(tree.Fields) != 4 {
		t.Errorf("%+v, %v", tree, err)
	}
}

func TestMalformedTrees(t *testing.T) {
	for _, text := range []string{"", "{", "{A :b", "(a", "a)", "{A stray}", "{CONST :a 1 [", strings.Repeat("(", 1e6)} {
		if _, err := Parse(text); err == nil {
			t.Errorf("%.20q was taken", text)
		}
	}
}
