package anchor

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/cloakroom/cloakroom/internal/seal"
	"github.com/cloakroom/cloakroom/internal/statedir"
)

const (
	volumeFile = "volume"
	headFile   = "head"
	slotSize   = 4096
	// maxWriters is what fits a slot with room to spare.
	maxWriters = 64
)

// volumeRecord is written once.
type volumeRecord struct {
	Format int    `json:"format"`
	Store  string `json:"store"`
	Key    string `json:"key"`
}

// head is the newest root that is known to count.
type head struct {
	Saves uint64 `json:"saves"`
	Root  Ref    `json:"root"`
	// Writers may have put a successor of Root and died. The earliest is first.
	Writers []string `json:"writers"`
}

// State is a locked state folder. The head has two slots that are written in
// turn and in place, so a commit is atomic and works on a full disk.
type State struct {
	Dir      *statedir.Dir
	Key      seal.Key
	Location string

	file *os.File
	head head
}

func (h head) slot() []byte {
	text, _ := json.Marshal(h) // of plain types
	slot := make([]byte, slotSize)
	copy(slot[sha256.Size:], text)
	sum := sha256.Sum256(slot[sha256.Size:])
	copy(slot, sum[:])
	return slot
}

func (s *State) save(root Ref, writers []string) error {
	next := head{Saves: s.head.Saves + 1, Root: root, Writers: writers}
	_, err := s.file.WriteAt(next.slot(), int64(next.Saves%2)*slotSize)
	if err == nil {
		err = s.file.Sync()
	}
	if err != nil {
		return fmt.Errorf("cannot save the state: %w", err)
	}
	s.head = next
	return nil
}

// NewState locks a folder that holds no volume, and draws a key. The folder
// holds a volume only after Publish, so an init that fails can be run again.
func NewState(path, location string) (*State, error) {
	dir, err := statedir.Open(path)
	if err != nil {
		return nil, err
	}
	s := &State{Dir: dir, Key: seal.NewKey(), Location: location}
	if file, err := dir.Read(volumeFile); err == nil {
		return nil, errors.Join(fmt.Errorf("%s already holds the key of a volume; choose another folder", path), file.Close(), s.Close())
	} else if !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, statedir.ErrUnfinished) {
		return nil, errors.Join(err, s.Close())
	}
	if s.readHeadWithoutKey() {
		return nil, errors.Join(fmt.Errorf("cannot use the state folder %s: %w", path, errKeyGone), s.Close())
	}
	if err := s.blankHead(); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

var errKeyGone = errors.New("it holds the state of a volume, but not its key; put volume.state back, or choose another folder for a new volume")

// readHeadWithoutKey is for a folder that lacks volume.state. It reports whether the folder
// belongs to a volume all the same, and only then keeps the head. An init that failed
// leaves a head too, but never gets past the first version.
func (s *State) readHeadWithoutKey() bool {
	if s.readHead() == nil && s.head.Root.Version > 1 {
		return true
	}
	if s.file != nil {
		_ = s.file.Close() // it was only read
	}
	s.file, s.head = nil, head{}
	return false
}

func (s *State) blankHead() (err error) {
	if err = s.Dir.Save(headFile, make([]byte, 2*slotSize)); err == nil {
		s.file, err = s.Dir.Edit(headFile)
	}
	return err
}

// Publish saves the key of a new volume.
func (s *State) Publish() error {
	text, _ := json.Marshal(volumeRecord{Format, s.Location, s.Key.Export()}) // of plain types
	return s.Dir.Save(volumeFile, append(text, '\n'))
}

// OpenState locks and reads the state of a volume.
func OpenState(path string) (*State, error) {
	s := &State{}
	_, err := os.Stat(path) // statedir would create it
	if err == nil {
		if s.Dir, err = statedir.Open(path); err != nil {
			return nil, err
		}
		err = s.readVolume()
	}
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, statedir.ErrUnfinished) {
		err = errors.New("it holds no volume; 'cloakroom fs init' makes one, and 'cloakroom fs recover' brings one back")
		if s.Dir != nil && s.readHeadWithoutKey() {
			err = errKeyGone
		}
	} else if err == nil {
		if err = s.readHead(); err != nil {
			err = fmt.Errorf("%w; 'cloakroom fs recover' rebuilds it", err)
		}
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("cannot use the state folder %s: %w", path, err), s.Close())
	}
	return s, nil
}

func (s *State) readVolume() error {
	file, err := s.Dir.Read(volumeFile)
	if err != nil {
		return err
	}
	return s.decodeVolume(file)
}

// decodeVolume closes the file.
func (s *State) decodeVolume(file *os.File) (err error) {
	var record volumeRecord
	if err := errors.Join(json.NewDecoder(io.LimitReader(file, 1<<20)).Decode(&record), file.Close()); err != nil {
		return fmt.Errorf("%s is damaged: %w", file.Name(), err)
	}
	if record.Format != Format {
		return fmt.Errorf("it has format %d, and this program knows %d", record.Format, Format)
	}
	s.Location = record.Store
	s.Key, err = seal.ImportKey(record.Key)
	return err
}

func (s *State) readHead() (err error) {
	if s.file, err = s.Dir.Edit(headFile); err != nil {
		return err
	}
	for offset := int64(0); offset <= slotSize; offset += slotSize {
		var h head
		slot := make([]byte, slotSize)
		if _, err := s.file.ReadAt(slot, offset); err != nil {
			return fmt.Errorf("reading %s: %w", s.file.Name(), err)
		}
		text := slot[sha256.Size:]
		if sha256.Sum256(text) == [sha256.Size]byte(slot) && json.Unmarshal(bytes.TrimRight(text, "\x00"), &h) == nil && h.Saves > s.head.Saves {
			s.head = h
		}
	}
	if s.head.Saves == 0 {
		return fmt.Errorf("%s is damaged", s.file.Name())
	}
	return nil
}

// Close unlocks the folder.
func (s *State) Close() (err error) {
	if s.file != nil {
		err = s.file.Close()
	}
	if s.Dir != nil {
		err = errors.Join(err, s.Dir.Close())
	}
	return err
}
