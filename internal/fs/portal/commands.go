package portal

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/cloakroom/cloakroom/internal/fs/audit"
	"github.com/cloakroom/cloakroom/internal/fs/check"
	"github.com/cloakroom/cloakroom/internal/fs/fusefs"
	"github.com/cloakroom/cloakroom/internal/fs/gc"
	"github.com/cloakroom/cloakroom/internal/fs/repair"
	"github.com/cloakroom/cloakroom/internal/fs/store"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
)

var errStateInStore = errors.New("the state folder holds the key, so it must not be inside the store")

// Command is something to be done to a volume.
type Command string

// The commands.
const (
	Status  Command = "status"
	Check   Command = "check"
	Collect Command = "gc"
	Repair  Command = "repair"
	Audit   Command = "audit"
	unmount Command = "unmount"
)

// Request is a command with its arguments.
type Request struct {
	Command Command
	// Parity is the size that a repair is to give the parity, if another.
	Parity *int64 `json:",omitempty"`
	// Confidence is that of an audit.
	Confidence float64 `json:",omitempty"`
}

// State is what status tells.
type State struct {
	volume.Status
	Files      uint64 `json:"files"`
	Mountpoint string `json:"mountpoint,omitempty"`
	Alarms     uint64 `json:"integrity_failures"`
	// Trouble is why changes do not reach the store, if they do not.
	Trouble string `json:"trouble,omitempty"`
	// Serving is set if a portal runs, with a mount or without.
	Serving   bool          `json:"serving"`
	LastAudit *audit.Report `json:"last_audit,omitempty"`
}

// Collected is what gc tells.
type Collected struct {
	Before int64 `json:"stored_bytes_before"`
	After  int64 `json:"stored_bytes"`
}

// Outcome has the field of the command that was run.
type Outcome struct {
	State     *State
	Report    *check.Report
	Collected *Collected
	Repaired  *repair.Report
	Audit     *audit.Report
}

// Do has the portal run a command if the volume is mounted, and runs it here if not.
func Do(ctx context.Context, statePath string, r Request, progress check.Progress) (Outcome, error) {
	outcome, err := call(ctx, statePath, r, progress)
	if !errors.Is(err, errNoPortal) {
		return outcome, err
	}
	if r.Command == Repair {
		return repaired(repair.Closed(ctx, statePath, volume.Options{}, repair.Options{Resize: r.Parity, Progress: progress}))
	}
	f, err := vfs.Open(ctx, statePath, volume.Options{ReadOnly: r.Command != Collect})
	if err != nil {
		return Outcome{}, err
	}
	outcome, err = (&portal{fs: f}).do(ctx, r, progress)
	return outcome, errors.Join(err, f.Close())
}

func (p *portal) do(ctx context.Context, r Request, progress check.Progress) (Outcome, error) {
	switch v := p.fs.Volume; r.Command {
	case Status:
		state := &State{Status: v.Status(), Mountpoint: p.mountpoint, Alarms: p.fs.Volume.Alarms()}
		state.Serving, state.LastAudit = p.running, p.auditor().History().Last
		err := v.Health()
		if err != nil {
			state.Trouble = err.Error()
		} else {
			state.Files, err = p.fs.Inodes()
		}
		return Outcome{State: state}, err
	case Check:
		report, err := check.Run(ctx, p.fs, progress)
		if err != nil && len(report.Damage) == 0 {
			return Outcome{}, volume.Advise(err)
		}
		if report.Err() != nil && p.running {
			last := report.Damage[len(report.Damage)-1]
			p.fs.Volume.Alarm(last.Path, fmt.Errorf("a check found that the object %s %s", last.Object, last.Cause))
		}
		return Outcome{Report: &report}, errors.Join(volume.Advise(report.Err()), err)
	case Collect:
		before := v.Status().Stored
		if err := gc.Run(ctx, p.fs); err != nil {
			return Outcome{}, volume.Advise(err)
		}
		return Outcome{Collected: &Collected{before, v.Status().Stored}}, nil
	case Repair:
		return repaired(repair.Run(ctx, p.fs, repair.Options{Resize: r.Parity, Progress: progress}))
	case Audit:
		report, err := p.audit(ctx, r.Confidence, progress)
		return Outcome{Audit: report}, err
	case unmount:
		return Outcome{}, p.unmount()
	}
	return Outcome{}, fmt.Errorf("the running portal does not know the command %q", r.Command)
}

// repaired has no report for a repair that failed before it had done or found anything.
func repaired(report repair.Report, err error) (Outcome, error) {
	if err != nil && report.Objects == 0 && len(report.Damage) == 0 {
		return Outcome{}, err
	}
	return Outcome{Repaired: &report}, err
}

// Recover rebuilds a state folder. See repair.Recover.
func Recover(ctx context.Context, statePath string, from volume.Source, o repair.Options) (*repair.Recovery, error) {
	return repair.Recover(ctx, statePath, from, volume.Options{OpenStore: func(location string) (store.Store, error) {
		if filepath.IsAbs(location) && within(statePath, location) {
			return nil, errStateInStore
		}
		return store.Open(location)
	}}, o)
}

// Unmount returns once the store has everything and the state folder is free.
func Unmount(ctx context.Context, path string) error {
	mountpoint, statePath, err := fusefs.Find(path)
	if err != nil {
		return err
	}
	if _, err = call(ctx, statePath, Request{Command: unmount}, nil); !errors.Is(err, errNoPortal) {
		return err
	}
	if err := fusefs.Unmount(mountpoint, true); err != nil {
		return err
	}
	return fmt.Errorf("%s is unmounted, but its portal did not answer; changes that were not synced may be lost", path)
}
