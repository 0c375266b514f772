package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cloakroom/cloakroom/internal/bench/progress"
	"github.com/cloakroom/cloakroom/internal/fs/portal"
)

func newFSStatusCommand() *cobra.Command {
	return newFSVolumeCommand(portal.Status, "Show a volume's version, size and backlog")
}

func newFSCheckCommand() *cobra.Command {
	return newFSVolumeCommand(portal.Check, "Read and verify all of a volume; exit with code 3 if any is damaged")
}

func newFSGCCommand() *cobra.Command {
	return newFSVolumeCommand(portal.Collect, "Win back the space of deleted and overwritten data")
}

// newFSVolumeCommand returns a command that works on a volume, mounted or not.
func newFSVolumeCommand(name portal.Command, short string) *cobra.Command {
	var state string
	var asJSON bool
	command := &cobra.Command{
		Use:     string(name) + " --state DIR",
		Short:   short,
		Example: "  cloakroom fs " + string(name) + " --state ~/.cloakroom/home",
		RunE: func(c *cobra.Command, _ []string) error {
			var bar *progress.Bar
			var shown int64
			outcome, err := portal.Do(c.Context(), state, name, func(done, total int64) {
				if shown == 0 {
					bar = progress.Start(c.ErrOrStderr(), "verifying", int(total))
				}
				bar.Advance(int(done - shown))
				shown = done
			})
			bar.Close()
			return errors.Join(err, printFSOutcome(c.OutOrStdout(), outcome, asJSON))
		},
	}
	command.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return requireFSState(command, &state)
}

func printFSOutcome(out io.Writer, outcome portal.Outcome, asJSON bool) error {
	var value any
	var text strings.Builder
	line := func(format string, args ...any) { fmt.Fprintf(&text, format+"\n", args...) }
	mib := func(bytes int64) string { return fmt.Sprintf("%.1f MiB", float64(bytes)/(1<<20)) }
	switch s, r, c := outcome.State, outcome.Report, outcome.Collected; {
	case s != nil:
		value = s
		line("store    %s\nversion  %d\nmounted  %s", s.Store, s.Version, cmp.Or(s.Mountpoint, "no"))
		line("files    %d\nstored   %s, of which %s in use", s.Files, mib(s.Stored), mib(s.Live))
		if s.Mountpoint != "" {
			line("backlog  %s\nalarms   %d", mib(s.Backlog), s.Alarms)
		}
		if s.Unreplayed {
			line("journal  has changes that the next mount will upload")
		}
	case r != nil:
		value = r
		for _, d := range r.Damage {
			if d.Path == "" {
				line("the object %s %s", d.Object, d.Cause)
			} else {
				line("damaged: %q, in the object %s", d.Path, d.Object)
			}
		}
		if r.Unlisted > 0 {
			line("and %d more", r.Unlisted)
		} else if len(r.Damage) == 0 {
			line("All is intact: %d files, %s in %d packs.", r.Files, mib(r.Bytes), r.Packs)
		}
	case c != nil:
		value = c
		line("The packs took %s, and now take %s.", mib(c.Before), mib(c.After))
	default:
		return nil
	}
	if asJSON {
		encoder := json.NewEncoder(out)
		encoder.SetIndent("", "  ")
		return encoder.Encode(value)
	}
	_, err := io.WriteString(out, text.String())
	return err
}
