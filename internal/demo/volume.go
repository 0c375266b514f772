//go:build linux

package demo

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/fs/volume"
)

const (
	fileName   = "payroll.csv"
	payrollRow = "%d,Alice,52000 euros\n"
	payrollLen = 10_000
	lateRow    = "Alice has left; pay her no more\n"
)

// oneFile is a volume with one file in it.
type oneFile interface {
	append(ctx context.Context, data []byte) error
	read(ctx context.Context) ([]byte, error)
	// repair returns how many bytes it rebuilt.
	repair(ctx context.Context) (int64, error)
}

// volumeScene attacks a volume through the folder that is its store.
type volumeScene struct {
	*stage
	volume oneFile
	store  string
	// written is what the file must hold.
	written []byte
}

func (v *volumeScene) steps() []step { return []step{v.look, v.tamper, v.rollBack, v.erase} }

// object is a file of the store, whose name is relative to that.
type object struct {
	name    string
	content []byte
}

// objects returns all that the store holds, and the largest pack among it.
func (v *volumeScene) objects() (all []object, largest object, err error) {
	store := os.DirFS(v.store)
	err = fs.WalkDir(store, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := fs.ReadFile(store, name)
		all = append(all, object{name, content})
		if isPack, _ := filepath.Match(pack.Folder+"/*/*", name); isPack && len(content) > len(largest.content) {
			largest = object{name, content}
		}
		return err
	})
	if err == nil && largest.name == "" {
		err = errors.New("the store holds no pack")
	}
	return all, largest, err
}

func (v *volumeScene) put(o object) error {
	return os.WriteFile(filepath.Join(v.store, o.name), o.content, 0o600)
}

func (v *volumeScene) append(ctx context.Context, data []byte) error {
	v.written = append(v.written, data...)
	if err := v.volume.append(ctx, data); err != nil {
		return err
	}
	return v.verify(ctx)
}

func (v *volumeScene) verify(ctx context.Context) error {
	content, err := v.volume.read(ctx)
	if err == nil && !bytes.Equal(content, v.written) {
		return errWrong
	}
	return err
}

// aftermath requires that an attack is caught, and then undone.
func (v *volumeScene) aftermath(ctx context.Context) error {
	v.tell("you", "read %s", fileName)
	_, err := v.volume.read(ctx)
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if advised, ok := errors.AsType[volume.AdvisedError](err); ok {
		err = advised.Cause // the advice is to repair, which comes next
	}
	if err := v.judge(err); err != nil {
		return err
	}
	v.tell("you", "repair the volume")
	rebuilt, err := v.volume.repair(ctx)
	if err == nil {
		err = v.verify(ctx)
	}
	if err != nil {
		return fmt.Errorf("the repair failed: %w", err)
	}
	v.tell("REPAIRED", "%d KiB rebuilt; every byte of the file is as you last wrote it", rebuilt>>10)
	return nil
}

func (v *volumeScene) look(ctx context.Context) error {
	v.heading("THE VOLUME keeps its files in a store that the attacker runs: here a folder,")
	v.say("elsewhere an S3 bucket. You keep a key, the latest root, and a little parity.")
	v.heading("What the attacker sees")
	var payroll []byte
	for i := range payrollLen {
		payroll = fmt.Appendf(payroll, payrollRow, i+1)
	}
	if err := v.append(ctx, payroll); err != nil {
		return err
	}
	v.tell("you", "write %s, %d KiB of rows like %q", fileName, len(payroll)>>10, bytes.SplitN(payroll, []byte("\n"), 2)[0])
	all, largest, err := v.objects()
	if err != nil {
		return err
	}
	v.tell("attacker", "finds %d objects in the store. The largest pack of data is %s:", len(all), largest.name)
	v.tell("", "%s", sample(largest.content))
	var held []byte
	for _, o := range all {
		held = append(append(held, o.name...), o.content...)
	}
	return v.search(held, "payroll", "Alice", "euros")
}

func (v *volumeScene) tamper(ctx context.Context) error {
	v.heading("Tampering")
	_, largest, err := v.objects()
	if err != nil {
		return err
	}
	largest.content[len(largest.content)/2] ^= 1
	if err := v.put(largest); err != nil {
		return err
	}
	v.tell("attacker", "flips one bit in the middle of that pack")
	return v.aftermath(ctx)
}

func (v *volumeScene) rollBack(ctx context.Context) error {
	v.heading("Rolling back")
	copied := v.store + "-copy"
	if err := os.CopyFS(copied, os.DirFS(v.store)); err != nil {
		return err
	}
	v.tell("attacker", "copies the whole store")
	if err := v.append(ctx, []byte(lateRow)); err != nil {
		return err
	}
	v.tell("you", "add the row %q", lateRow[:len(lateRow)-1])
	if err := errors.Join(os.RemoveAll(v.store), os.Rename(copied, v.store)); err != nil {
		return err
	}
	v.tell("attacker", "replaces the store with the copy, which lacks that row")
	return v.aftermath(ctx)
}

func (v *volumeScene) erase(ctx context.Context) error {
	v.heading("Deleting")
	_, largest, err := v.objects()
	if err != nil {
		return err
	}
	if err := os.Remove(filepath.Join(v.store, largest.name)); err != nil {
		return err
	}
	v.tell("attacker", "deletes the largest pack, of %d KiB", len(largest.content)>>10)
	return v.aftermath(ctx)
}
