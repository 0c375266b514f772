package parity

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"slices"

	"github.com/cloakroom/cloakroom/internal/fs/anchor"
	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/statedir"
)

// saved is what the file holds. Damage to the file is no error, but a finding.
type saved struct {
	// code is nil if the file is absent, or its header or table cannot be read.
	code               *Code
	roots              []anchor.Copy
	present            bool
	damaged, withdrawn bool
	start, end         int64
	sum                uint32
}

// load reads all of the file, but holds the table in memory only if told to.
func load(state *anchor.State, withTable bool) (s saved, err error) {
	file, err := state.Dir.Read(fileName)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, statedir.ErrUnfinished) {
		return s, nil
	} else if err != nil {
		return s, err
	}
	defer func() { _ = file.Close() }() // it was only read
	s.present, s.damaged = true, true
	in, start := bufio.NewReaderSize(file, 64<<10), make([]byte, headerSize)
	if _, err := io.ReadFull(in, start); err != nil {
		return s, nil //nolint:nilerr // a finding
	}
	var h header
	n, _ := binary.Decode(start, order, &h) // it is long enough
	if s.sum = crc32.Checksum(start[:n], castagnoli); h.Magic != magic || s.sum != order.Uint32(start[n:]) {
		return s, nil
	}
	if h.Format != format {
		return s, fmt.Errorf("the parity has format %d, and this program knows %d; upgrade it", h.Format, format)
	}
	if h.Size == 0 || CheckSize(h.Size) != nil {
		return s, nil //nolint:nilerr // a finding
	}
	code := newList(state.Key, h.Salt, h.Size)
	code.exposed = start[exposedAt] != 0
	if withTable {
		if err := code.allocate(); err != nil {
			return s, fmt.Errorf("%w; to go on with less, move parity.state out of the state folder and run 'cloakroom fs repair --parity SIZE'", err)
		}
	}
	sum, whole := code.readTable(in)
	if !whole {
		code.Close()
		return s, nil
	}
	s.code, s.withdrawn, s.end = code, start[withdrawnAt] != 0, headerSize+h.Size
	s.replay(in)
	s.damaged = sum != h.TableSum || s.roots == nil
	return s, nil
}

func (c *Code) readTable(in io.Reader) (sum uint32, whole bool) {
	scratch := make([]byte, MinSize)
	for at := int64(0); at < c.size; at += MinSize {
		part := scratch
		if c.table != nil {
			part = c.table[at:][:MinSize]
		}
		if _, err := io.ReadFull(in, part); err != nil {
			return 0, false
		}
		sum = crc32.Update(sum, castagnoli, part)
	}
	return sum, true
}

// replay stops at a record that is torn. Any start of the log is a true parity of
// some packs; its last roots tell whether those are the ones that count.
func (s *saved) replay(in io.Reader) {
	var record bytes.Buffer
	for {
		record.Reset()
		if _, err := io.CopyN(&record, in, 5); err != nil {
			return
		}
		length := int64(order.Uint32(record.Bytes()[1:]))
		if _, err := io.CopyN(&record, in, min(length, maxRecordBytes)+4); err != nil {
			return
		}
		body := record.Bytes()[:record.Len()-4]
		sum := crc32.Update(s.sum, castagnoli, body)
		if sum != order.Uint32(record.Bytes()[len(body):]) || !s.apply(body[0], body[5:]) {
			return
		}
		s.end, s.sum = s.end+int64(record.Len()), sum
		if s.start == 0 && body[0] == rootsRecord { // an image ends with its roots
			s.start = s.end
		}
	}
}

func (s *saved) apply(kind byte, content []byte) (ok bool) {
	switch isPack := len(content)%pack.SliceSize == idSize; {
	case kind == addRecord && isPack:
		s.code.Add(pack.ID(content), content[idSize:])
	case kind == removeRecord && isPack:
		s.code.remove(pack.ID(content), content[idSize:])
	case kind == membersRecord:
		entries := make([]memberEntry, len(content)/binary.Size(memberEntry{}))
		_, _ = binary.Decode(content, order, entries) // it is long enough
		for _, e := range entries {
			if s.code.members[e.ID] = e.Slices; e.Omitted {
				s.code.omitted[e.ID] = true
			}
		}
	case kind == rootsRecord:
		s.roots = nil
		for len(content) > 0 {
			var e rootEntry
			n, err := binary.Decode(content, order, &e)
			if err != nil || int(e.Length) > len(content)-n {
				return false
			}
			s.roots = append(s.roots, anchor.Copy{Ref: e.Ref, Sealed: bytes.Clone(content[n:][:e.Length])})
			content = content[n+int(e.Length):]
		}
	default:
		return false
	}
	return true
}

// judge says what the file is worth to a volume whose root is head.
func (s saved) judge(head anchor.Ref) State {
	switch {
	case !s.present:
		return None
	case s.damaged:
		return Damaged
	case s.withdrawn || !slices.ContainsFunc(s.roots, func(c anchor.Copy) bool { return c.Ref == head }):
		return Stale
	}
	return s.code.state()
}

func (c *Code) state() State {
	switch {
	case len(c.omitted) > 0:
		return Partial
	case c.exposed:
		return Exposed
	}
	return Sound
}
