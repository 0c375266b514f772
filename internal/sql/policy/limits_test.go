package policy_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/cloakroom/cloakroom/internal/sql/policy"
)

func TestARulePastTheLimitIsRefused(t *testing.T) {
	var rules strings.Builder
	for i := range 10_001 {
		fmt.Fprintf(&rules, "t.c%d hash\n", i)
	}
	if _, err := policy.Parse("long", rules.String()); err == nil || err.Error() != "long, line 10001: a policy has at most 10000 rules" {
		t.Errorf("got %v", err)
	}
}
