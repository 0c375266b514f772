// Package journal keeps, in the state folder, snapshots that the store does not
// have yet. It is a run of frames:
//
//	| kind: 1 | object ID: 16 | first slice: 4 | slices: 4 | sealed slices |
//
// A piece frame continues a pack. A snapshot frame is an object of its own, and
// counts only if it and every frame before it verify.
package journal

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"

	"github.com/cloakroom/cloakroom/internal/fs/anchor"
	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/seal"
)

const (
	fileName   = "journal"
	purpose    = "fs journal"
	headerSize = 25

	pieceFrame    = 'P'
	snapshotFrame = 'S'
)

// Journal is for one goroutine at a time.
type Journal struct {
	file *os.File
	key  seal.Key
	size int64
	// Known counts the slices of each pack that the journal has.
	Known map[pack.ID]uint32
}

// Create makes an empty journal.
func Create(state *anchor.State) error { return state.Dir.Save(fileName, nil) }

// SetAside starts an empty journal for a folder that is being recovered. What the old
// one holds follows a root that is no longer current, so it must not be replayed. It
// is kept, and SetAside returns that file's name, or "" if it held nothing.
func SetAside(state *anchor.State) (kept string, err error) {
	if file, err := state.Dir.Read(fileName); err == nil {
		content, err := io.ReadAll(file)
		if len(content) > 0 && err == nil {
			name := fmt.Sprintf("%s-%x", fileName, crc32.ChecksumIEEE(content))
			kept, err = name+".state", state.Dir.Save(name, content)
		}
		if err = errors.Join(err, file.Close()); err != nil {
			return "", err
		}
	}
	return kept, Create(state)
}

// Open returns the journal, which must be read before it is appended to.
func Open(state *anchor.State) (*Journal, error) {
	file, err := state.Dir.Edit(fileName)
	if err != nil {
		return nil, fmt.Errorf("cannot open the journal: %w; if it is gone, 'cloakroom fs recover' starts a new one", err)
	}
	return &Journal{file: file, key: state.Key, Known: map[pack.ID]uint32{}}, nil
}

// Size returns the bytes appended since the last Reset.
func (j *Journal) Size() int64 { return j.size }

// Append durably adds a snapshot and the pieces that it needs. If it fails, the
// next call writes over what it left.
func (j *Journal) Append(pieces []pack.Piece, snapshot anchor.Snapshot) error {
	id, sealed := anchor.SealJSON(j.key, purpose, snapshot)
	if len(sealed) > pack.MaxSlices*pack.SliceSize {
		return errors.New("the snapshot would be too large to read back")
	}
	out := bufio.NewWriterSize(io.NewOffsetWriter(j.file, j.size), 256<<10)
	size := j.size
	frame := func(kind byte, piece pack.Piece) {
		header := append([]byte{kind}, piece.Pack[:]...)
		header = binary.BigEndian.AppendUint32(header, piece.First)
		header = binary.BigEndian.AppendUint32(header, uint32(len(piece.Sealed)/pack.SliceSize))
		_, _ = out.Write(header) // Flush reports it
		_, _ = out.Write(piece.Sealed)
		size += int64(headerSize + len(piece.Sealed))
	}
	for _, piece := range pieces {
		frame(pieceFrame, piece)
	}
	frame(snapshotFrame, pack.Piece{Pack: id, Sealed: sealed})
	if err := errors.Join(out.Flush(), j.file.Sync()); err != nil {
		return errors.Join(err, j.DropTail())
	}
	j.appended(pieces, size)
	return nil
}

// Read returns the last whole snapshot, or the zero one, and the sealed packs as
// of then. Append will go on from there.
func (j *Journal) Read() (last anchor.Snapshot, packs map[pack.ID][]byte, err error) {
	in := bufio.NewReader(io.NewSectionReader(j.file, 0, 1<<62))
	packs = map[pack.ID][]byte{}
	var pieces []pack.Piece
	for offset := int64(0); ; {
		kind, piece, err := readFrame(in)
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			return last, packs, nil
		} else if err != nil {
			return last, nil, fmt.Errorf("cannot read the journal: %w", err)
		}
		offset += int64(headerSize + len(piece.Sealed))
		if _, ok := pack.Open(j.key, pack.Purpose, piece.Pack, piece.First, piece.Sealed); ok && kind == pieceFrame && piece.First == j.Known[piece.Pack] {
			pieces = append(pieces, piece)
			continue
		}
		var snapshot anchor.Snapshot
		if kind != snapshotFrame || !anchor.OpenJSON(j.key, purpose, piece.Pack, piece.Sealed, &snapshot) || snapshot.Sequence <= last.Sequence {
			return last, packs, nil // a torn write, which nobody was told had succeeded
		}
		for _, piece := range pieces {
			packs[piece.Pack] = append(packs[piece.Pack], piece.Sealed...)
		}
		j.appended(pieces, offset)
		last, pieces = snapshot, nil
	}
}

func (j *Journal) appended(pieces []pack.Piece, size int64) {
	j.size = size
	for _, piece := range pieces {
		j.Known[piece.Pack] = piece.First + uint32(len(piece.Sealed)/pack.SliceSize)
	}
}

// DropTail removes what follows the last whole snapshot, lest it seem to follow the next.
func (j *Journal) DropTail() error { return errors.Join(j.file.Truncate(j.size), j.file.Sync()) }

func readFrame(in io.Reader) (kind byte, piece pack.Piece, err error) {
	var header [headerSize]byte
	if _, err := io.ReadFull(in, header[:]); err != nil {
		return 0, piece, err
	}
	slices := binary.BigEndian.Uint32(header[21:])
	if slices > pack.MaxSlices {
		return 0, piece, io.ErrUnexpectedEOF
	}
	piece = pack.Piece{Pack: pack.ID(header[1:]), First: binary.BigEndian.Uint32(header[17:]), Sealed: make([]byte, slices*pack.SliceSize)}
	_, err = io.ReadFull(in, piece.Sealed)
	return header[0], piece, err
}

// Reset empties the journal, once the store has a snapshot as new as its last.
func (j *Journal) Reset() error {
	if err := j.file.Truncate(0); err != nil {
		return err
	}
	j.size = 0
	clear(j.Known)
	return j.file.Sync()
}

// Close closes the file.
func (j *Journal) Close() error { return j.file.Close() }

// Exists tells whether the state folder has a journal.
func Exists(state *anchor.State) bool {
	file, err := state.Dir.Read(fileName)
	return err == nil && file.Close() == nil
}
