package plan

import (
	"fmt"
	"slices"
	"strings"
)

// Strategy says which clues home uses. The zero value is the default.
type Strategy byte

const (
	// Opportunistic uses each database clue while it saves more than it costs.
	Opportunistic Strategy = iota
	// DatabaseClues looks up old and joined rows whenever they could help.
	DatabaseClues
	// ParameterClues uses parameters, results, foreign keys and the stream alone.
	ParameterClues
	// NoClues drops every result of a table that changed.
	NoClues
)

var strategyNames = []string{"opportunistic", "database", "parameter", "none"}

func (s Strategy) String() string { return strategyNames[s] }

// Set makes a Strategy a flag.Value.
func (s *Strategy) Set(name string) error {
	i := slices.Index(strategyNames, name)
	if i < 0 {
		return fmt.Errorf("want one of %s", strings.Join(strategyNames, ", "))
	}
	*s = Strategy(i)
	return nil
}

// Type names the flag's value in help.
func (*Strategy) Type() string { return "strategy" }
