package portal

import (
	"context"
	"errors"
	"fmt"

	"github.com/cloakroom/cloakroom/internal/fs/check"
	"github.com/cloakroom/cloakroom/internal/fs/fusefs"
	"github.com/cloakroom/cloakroom/internal/fs/gc"
	"github.com/cloakroom/cloakroom/internal/fs/vfs"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
)

// Command is something to be done to a volume.
type Command string

// The commands.
const (
	Status  Command = "status"
	Check   Command = "check"
	Collect Command = "gc"
	unmount Command = "unmount"
)

// State is what status tells.
type State struct {
	volume.Status
	Files      uint64 `json:"files"`
	Mountpoint string `json:"mountpoint,omitempty"`
	Alarms     uint64 `json:"integrity_failures"`
	// Trouble is why changes do not reach the store, if they do not.
	Trouble string `json:"trouble,omitempty"`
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
}

// Do has the portal run a command if the volume is mounted, and runs it here if not.
func Do(ctx context.Context, statePath string, command Command, progress check.Progress) (Outcome, error) {
	outcome, err := call(ctx, statePath, command, progress)
	if !errors.Is(err, errNoPortal) {
		return outcome, err
	}
	f, err := vfs.Open(ctx, statePath, volume.Options{ReadOnly: command != Collect})
	if err != nil {
		return Outcome{}, err
	}
	outcome, err = (&portal{fs: f}).do(ctx, command, progress)
	return outcome, errors.Join(err, f.Close())
}

func (p *portal) do(ctx context.Context, command Command, progress check.Progress) (Outcome, error) {
	switch v := p.fs.Volume; command {
	case Status:
		state := &State{Status: v.Status(), Mountpoint: p.mountpoint, Alarms: p.fs.Volume.Alarms()}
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
			return Outcome{}, err
		}
		if report.Err() != nil && p.mountpoint != "" {
			last := report.Damage[len(report.Damage)-1]
			p.fs.Volume.Alarm(last.Path, fmt.Errorf("a check found that the object %s %s", last.Object, last.Cause))
		}
		return Outcome{Report: &report}, errors.Join(report.Err(), err)
	case Collect:
		before := v.Status().Stored
		if err := gc.Run(ctx, p.fs); err != nil {
			return Outcome{}, err
		}
		return Outcome{Collected: &Collected{before, v.Status().Stored}}, nil
	case unmount:
		return Outcome{}, p.unmount()
	}
	return Outcome{}, fmt.Errorf("the running portal does not know the command %q", command)
}

// Unmount returns once the store has everything and the state folder is free.
func Unmount(ctx context.Context, path string) error {
	mountpoint, statePath, err := fusefs.Find(path)
	if err != nil {
		return err
	}
	if _, err = call(ctx, statePath, unmount, nil); !errors.Is(err, errNoPortal) {
		return err
	}
	if err := fusefs.Unmount(mountpoint, true); err != nil {
		return err
	}
	return fmt.Errorf("%s is unmounted, but its portal did not answer; changes that were not synced may be lost", path)
}
