//go:build linux

package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/cloakroom/cloakroom/internal/bytesize"
	"github.com/cloakroom/cloakroom/internal/fs/check"
	"github.com/cloakroom/cloakroom/internal/fs/portal"
	"github.com/cloakroom/cloakroom/internal/jsonout"
	"github.com/cloakroom/cloakroom/internal/progress"
)

func newFSStatusCommand() *cobra.Command {
	return newFSVolumeCommand(&portal.Request{Command: portal.Status}, "Show a volume's version, size, parity, receipt and backlog")
}

func newFSCheckCommand() *cobra.Command {
	return newFSVolumeCommand(&portal.Request{Command: portal.Check}, "Read and verify all of a volume; exit with code 3 if any is damaged")
}

func newFSGCCommand() *cobra.Command {
	return newFSVolumeCommand(&portal.Request{Command: portal.Collect}, "Win back the space of deleted and overwritten data")
}

// newFSVolumeCommand returns a command that works on a volume, mounted or not.
func newFSVolumeCommand(request *portal.Request, short string) *cobra.Command {
	name := request.Command
	var state string
	var asJSON bool
	command := &cobra.Command{
		Use:     string(name) + " --state DIR",
		Short:   short,
		Example: "  cloakroom fs " + string(name) + " --state ~/.cloakroom/home",
		RunE: func(c *cobra.Command, _ []string) error {
			show, done := showFSProgress(c.ErrOrStderr())
			outcome, err := portal.Do(c.Context(), state, *request, show)
			done()
			return errors.Join(err, printFSOutcome(c.OutOrStdout(), outcome, asJSON))
		},
	}
	command.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return requireFSState(command, &state)
}

// showFSProgress draws a bar for each pass over the store.
func showFSProgress(out io.Writer) (show check.Progress, finish func()) {
	var bar *progress.Bar
	var shown, of int64
	return func(done, total int64) {
		if total != of || done < shown {
			bar.Close()
			bar, shown, of = progress.Start(out, "verifying", int(total)), 0, total
		}
		bar.Advance(int(done - shown))
		shown = done
	}, func() { bar.Close() }
}

// fsText is what a command prints unless it is asked for JSON.
type fsText struct{ strings.Builder }

func (t *fsText) line(format string, args ...any) { fmt.Fprintf(&t.Builder, format+"\n", args...) }

func (t *fsText) damage(list []check.Damage, unlisted int) {
	for _, d := range list {
		if d.Path == "" {
			t.line("the object %s %s", d.Object, d.Cause)
		} else {
			t.line("damaged: %q, in the object %s", d.Path, d.Object)
		}
	}
	if unlisted > 0 {
		t.line("and %d more", unlisted)
	}
}

func (t *fsText) print(out io.Writer, value any, asJSON bool) error {
	if asJSON {
		return jsonout.Write(out, value)
	}
	_, err := io.WriteString(out, t.String())
	return err
}

func printFSOutcome(out io.Writer, outcome portal.Outcome, asJSON bool) error {
	var value any
	var text fsText
	switch s, r, c := outcome.State, outcome.Report, outcome.Collected; {
	case s != nil:
		value = s
		text.line("store    %s\nversion  %d\nmounted  %s", s.Store, s.Version, cmp.Or(s.Mountpoint, "no"))
		text.line("files    %d\nstored   %s, of which %s in use", s.Files, bytesize.Format(s.Stored), bytesize.Format(s.Live))
		if s.Receipt != "" { // a portal of an earlier version tells neither
			text.line("parity   %s\nreceipt  %s", describeParity(s.Parity), s.Receipt)
		}
		if a := s.LastAudit; a != nil {
			text.line("audit    %s, %s", a.Result, a.Began.Format(time.RFC3339))
		}
		if s.Mountpoint != "" || s.Serving {
			text.line("backlog  %s\nalarms   %d", bytesize.Format(s.Backlog), s.Alarms)
		}
		if s.Trash > 0 {
			text.line("trash    %d objects wait to be deleted, and take %s", s.Trash, bytesize.Format(s.TrashBytes))
		}
		for _, task := range slices.Sorted(maps.Keys(s.Failing)) {
			text.line("failing  %s: %s", task, s.Failing[task])
		}
		if s.Stuck > 0 {
			text.line("stuck    %d unused packs are damaged, and weaken the parity until 'cloakroom fs repair' is run", s.Stuck)
		}
		if s.Unreplayed {
			text.line("journal  has changes that the next mount will upload")
		}
	case r != nil:
		value = r
		if text.damage(r.Damage, r.Unlisted); len(r.Damage) == 0 {
			text.line("All is intact: %d files, %s in %d packs.", r.Files, bytesize.Format(r.Bytes), r.Packs)
		}
	case c != nil:
		value = c
		text.line("The packs took %s, and now take %s.", bytesize.Format(c.Before), bytesize.Format(c.After))
	case outcome.Repaired != nil:
		value = outcome.Repaired
		text.repaired(*outcome.Repaired)
	default:
		return nil
	}
	return text.print(out, value, asJSON)
}
