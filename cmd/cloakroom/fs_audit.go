//go:build linux

package main

import (
	"errors"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cloakroom/cloakroom/internal/bytesize"
	"github.com/cloakroom/cloakroom/internal/fs/audit"
	"github.com/cloakroom/cloakroom/internal/fs/check"
	"github.com/cloakroom/cloakroom/internal/fs/parity"
	"github.com/cloakroom/cloakroom/internal/fs/portal"
)

func newFSAuditCommand() *cobra.Command {
	var state string
	var asJSON bool
	confidence := auditConfidence(audit.DefaultConfidence)
	command := &cobra.Command{
		Use:   "audit --state DIR",
		Short: "Show from a random sample that all of a volume can be retrieved",
		Long: `Read a random sample from the store, and verify it. The exit code is 0 if that shows
all of the volume to be retrievable, 3 if it met damage, and 1 if it could not tell.`,
		Example: "  cloakroom fs audit --state ~/.cloakroom/home --confidence 99.9999%",
		RunE: func(c *cobra.Command, _ []string) error {
			show, done := showFSProgress(c.ErrOrStderr())
			outcome, err := portal.Do(c.Context(), state, portal.Request{Command: portal.Audit, Confidence: float64(confidence)}, show)
			done()
			if outcome.Audit == nil {
				outcome.Audit = new(audit.Failed(err))
			}
			var text fsText
			text.audited(*outcome.Audit)
			return errors.Join(err, text.print(c.OutOrStdout(), outcome.Audit, asJSON))
		},
	}
	command.Flags().Var(&confidence, "confidence", "the least chance of noticing a loss that cannot be repaired; 1 reads everything")
	command.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return requireFSState(command, &state)
}

func (t *fsText) audited(r audit.Report) {
	for _, d := range r.Damage {
		t.damage([]check.Damage{{Object: d.Object, Cause: d.Cause}}, 0)
	}
	switch t.line("%s", r.Sentence()); {
	case r.Result != audit.Passed:
	case r.Tolerated > 0:
		t.line("A sample of %s was intact. It may miss a loss of up to %s, which the parity would rebuild.",
			bytesize.Format(r.BytesRead), bytesize.Format(r.Tolerated))
	case r.Parity.State == parity.Sound:
		t.line("All of it was read, and is intact.")
	case r.Parity.State == parity.None:
		t.line("All of it was read, since there is no parity. 'cloakroom fs repair --parity SIZE' adds some.")
	default:
		t.line("All of it was read, since the parity is %s. 'cloakroom fs repair' rebuilds that.", r.Parity.State)
	}
}

// auditConfidence is a fraction, or a percentage with its sign.
type auditConfidence float64

func (*auditConfidence) Type() string     { return "P" }
func (c *auditConfidence) String() string { return strconv.FormatFloat(float64(*c), 'f', -1, 64) }

func (c *auditConfidence) Set(text string) error {
	text, percent := strings.CutSuffix(strings.TrimSpace(text), "%")
	if percent {
		text = strings.TrimSpace(text) + "e-2" // a division would round twice
	}
	value, _ := strconv.ParseFloat(text, 64) // what is no number is out of range
	*c = auditConfidence(value)
	return audit.CheckConfidence(value)
}
