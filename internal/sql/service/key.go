package service

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/cloakroom/cloakroom/internal/seal"
	"github.com/cloakroom/cloakroom/internal/statedir"
)

const (
	keyName = "sql-key"
	// Roles on one host share the folder, and each locks it for a moment.
	lockTries    = 20
	lockInterval = 25 * time.Millisecond
)

// LoadKey reads the application's key from a state folder.
func LoadKey(path string) (seal.Key, error) { return openKey(path, false) }

// EnsureKey makes a key, unless the folder has one.
func EnsureKey(path string) error {
	_, err := openKey(path, true)
	return err
}

func openKey(path string, create bool) (key seal.Key, err error) {
	errNoKey := fmt.Errorf("%s holds no key; run `cloakroom sql setup`, or copy the folder that it made", path)
	if _, err := os.Stat(path); !create && errors.Is(err, fs.ErrNotExist) { // statedir would create it
		return key, errNoKey
	}
	dir, err := statedir.Open(path)
	for try := 1; err != nil && try < lockTries; try++ {
		time.Sleep(lockInterval)
		dir, err = statedir.Open(path)
	}
	if err != nil {
		return key, err
	}
	defer func() { err = errors.Join(err, dir.Close()) }()
	file, err := dir.Read(keyName)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, statedir.ErrUnfinished) {
		if !create {
			return key, errNoKey
		}
		key = seal.NewKey()
		return key, saveKey(dir, key)
	}
	if err == nil {
		key, err = seal.ReadKeyFile(file)
		err = errors.Join(err, file.Close())
	}
	if err != nil {
		return key, fmt.Errorf("cannot read the key in %s: %w", path, err)
	}
	return key, nil
}

func saveKey(dir *statedir.Dir, key seal.Key) error {
	draft, err := dir.NewDraft(keyName, 1)
	if err != nil {
		return err
	}
	if err = seal.WriteKeyFile(draft, key); err == nil {
		err = draft.Publish()
	}
	return errors.Join(err, draft.Close())
}
