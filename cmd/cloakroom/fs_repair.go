//go:build linux

package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cloakroom/cloakroom/internal/bytesize"
	"github.com/cloakroom/cloakroom/internal/flagvalue"
	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/parity"
	"github.com/cloakroom/cloakroom/internal/fs/portal"
	"github.com/cloakroom/cloakroom/internal/fs/repair"
)

// paritySize is the value of --parity, which is nil until it is given.
type paritySize struct{ bytes *int64 }

func (*paritySize) Type() string { return "SIZE" }

func (p *paritySize) String() string {
	if p.bytes == nil {
		return ""
	}
	return fmt.Sprint(*p.bytes>>20, "m")
}

func (p *paritySize) Set(text string) error {
	p.bytes = new(int64)
	if strings.TrimSpace(text) == "0" {
		return nil
	}
	if flagvalue.Megabytes(p.bytes).Set(text) != nil || parity.CheckSize(*p.bytes) != nil {
		return errors.New("it must be 0, or a whole number of MiB from 1m to 1t")
	}
	return nil
}

func newFSRepairCommand() *cobra.Command {
	request := &portal.Request{Command: portal.Repair}
	var size paritySize
	command := newFSVolumeCommand(request, "Rebuild what the store has lost, and renew or resize the parity")
	command.Example += "\n  cloakroom fs repair --state ~/.cloakroom/home --parity 256m"
	command.Flags().Var(&size, "parity", "then give the volume parity of this size; 0 for none")
	run := command.RunE
	command.RunE = func(c *cobra.Command, args []string) error {
		request.Parity = size.bytes
		return run(c, args)
	}
	return command
}

func describeParity(p parity.Status) string {
	switch p.State {
	case parity.None:
		return "none; 'cloakroom fs repair --parity SIZE' adds it"
	case parity.Sound:
		return fmt.Sprintf("%s, which rebuilds a loss of %s", bytesize.Format(p.Size), bytesize.Format(parity.Reach(p.Size)*pack.SliceSize))
	case parity.Partial:
		return bytesize.Format(p.Size) + ", without the packs that were damaged when it was made"
	case parity.Exposed:
		return "exposed by a repair that failed; once the damaged files are restored or deleted, 'cloakroom fs repair' renews it"
	}
	return fmt.Sprintf("%s, and not to be relied on; 'cloakroom fs repair' renews it", p.State)
}

func (t *fsText) repaired(r repair.Report) {
	for _, name := range r.Repaired {
		t.line("repaired the object %s", name)
	}
	t.damage(r.Damage, r.Unlisted)
	if r.Objects > 0 {
		t.line("Rebuilt %s in %d objects.", bytesize.Format(r.Bytes), r.Objects)
	} else if len(r.Damage) == 0 {
		t.line("No file needed repair.")
	}
	switch {
	case r.Renewed:
		t.line("New parity: %s.", describeParity(r.Parity))
	case r.Parity.State == parity.None, r.Parity.State != "" && len(r.Damage) == 0:
		t.line("Parity: %s.", describeParity(r.Parity))
	}
}
