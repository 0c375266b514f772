package parity

import (
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/cloakroom/cloakroom/internal/fs/anchor"
	"github.com/cloakroom/cloakroom/internal/fs/pack"
)

func TestSmallCommitIsLoggedHoweverManyPacksThereAre(t *testing.T) {
	must := func(err error) {
		if t.Helper(); err != nil {
			t.Fatal(err)
		}
	}
	path, roots := t.TempDir(), []anchor.Copy{{}}
	state, err := anchor.NewState(path, "nowhere")
	must(err)
	defer func() { must(state.Close()) }()
	k := Blank(state)
	must(k.Begin(MinSize))
	var id pack.ID
	for i := range uint64(2 * membersPerRecord) { // their list is larger than the table
		binary.BigEndian.PutUint64(id[:], i)
		k.next.members[id] = 1
	}
	must(k.Install(roots))
	for _, when := range []string{"at first", "when opened again"} {
		before, err := os.Stat(filepath.Join(path, "parity.state"))
		must(errors.Join(err, k.SaveRoots(roots)))
		after, err := os.Stat(filepath.Join(path, "parity.state"))
		if must(err); !os.SameFile(before, after) || after.Size() <= before.Size() {
			t.Error("the whole file was written", when)
		}
		k.Close()
		k, err = Open(state, anchor.Ref{}, MinSize, true)
		must(err)
	}
	k.Close()
}
