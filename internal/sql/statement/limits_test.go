package statement

import (
	"strings"
	"testing"
)

func TestAStatementPastTheLimitOfConstantsIsNotCached(t *testing.T) {
	constants := func(n int) string { return "SELECT a FROM t WHERE a = 1" + strings.Repeat(" OR a = 1", n-1) }
	if at, past := parse(constants(1000)), parse(constants(1001)); len(at.Literals) != 1000 || past.Kind == at.Kind {
		t.Errorf("at the limit %v with %d constants, and past it %v", at.Kind, len(at.Literals), past.Kind)
	}
}
