package parity

import (
	"bufio"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"

	"github.com/cloakroom/cloakroom/internal/fs/anchor"
	"github.com/cloakroom/cloakroom/internal/fs/pack"
	"github.com/cloakroom/cloakroom/internal/statedir"
)

// The file is an image of the table, and a log of what has happened since:
//
//	| header: 4096 | table | record | record | ...
//	record: | kind: 1 | length: 4 | content | checksum: 4 |
//
// Each checksum goes on from the one before. A new image replaces the whole file.
const (
	fileName   = "parity"
	format     = 1
	headerSize = 4096
	// withdrawnAt is a byte of the header that is set, in place, if the file has fallen behind.
	withdrawnAt = headerSize - 1
	// exposedAt is another such byte, which is set once a repair has failed with this salt.
	exposedAt = headerSize - 2

	membersRecord = 'M'
	rootsRecord   = 'R'
	addRecord     = 'A'
	removeRecord  = 'D'

	membersPerRecord = 1 << 16
	maxRecordBytes   = 256 << 20
)

var (
	magic      = [16]byte([]byte("cloakroom parity"))
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	order      = binary.BigEndian
)

type header struct {
	Magic    [16]byte
	Format   uint32
	Salt     salt
	Size     int64
	TableSum uint32
}

type memberEntry struct {
	Member
	Omitted bool
}

type rootEntry struct {
	anchor.Ref
	Length uint32
}

func encode(dst []byte, value any) []byte {
	dst, err := binary.Append(dst, order, value)
	if err != nil {
		panic(err) // only for a type without a fixed size
	}
	return dst
}

// log is the end of the file.
type log struct {
	file *os.File
	// start is where the image ends, with its list of members.
	start, end int64
	sum        uint32
}

// append leaves the log unusable if it fails.
func (l *log) append(kind byte, parts ...[]byte) error {
	length := 0
	for _, part := range parts {
		length += len(part)
	}
	out := bufio.NewWriterSize(io.NewOffsetWriter(l.file, l.end), 16<<10)
	for _, part := range append([][]byte{order.AppendUint32([]byte{kind}, uint32(length))}, parts...) {
		l.sum = crc32.Update(l.sum, castagnoli, part)
		_, _ = out.Write(part) // Flush reports it
	}
	_, _ = out.Write(order.AppendUint32(nil, l.sum))
	l.end += int64(length) + 9
	return out.Flush()
}

func encodeRoots(roots []anchor.Copy) (content []byte) {
	for _, root := range roots {
		content = append(encode(content, rootEntry{root.Ref, uint32(len(root.Sealed))}), root.Sealed...)
	}
	return content
}

// writeImage durably replaces the file.
func writeImage(dir *statedir.Dir, c *Code, roots []anchor.Copy) (l *log, err error) {
	draft, err := dir.NewDraft(fileName, headerSize+c.size)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, draft.Close()) }()
	tableSum := make(chan uint32)
	go func() { tableSum <- crc32.Checksum(c.table, castagnoli) }()
	err = writeTable(draft.File, c.table)
	start := encode(nil, header{magic, format, c.salt, c.size, <-tableSum})
	if err != nil {
		return nil, err
	}
	l = &log{file: draft.File, end: headerSize + c.size, sum: crc32.Checksum(start, castagnoli)}
	if _, err := draft.WriteAt(order.AppendUint32(start, l.sum), 0); err != nil {
		return nil, err
	}
	if c.exposed {
		if _, err := draft.WriteAt([]byte{1}, exposedAt); err != nil {
			return nil, err
		}
	}
	if err := errors.Join(l.appendMembers(c), l.append(rootsRecord, encodeRoots(roots))); err != nil {
		return nil, err
	}
	l.start = l.end
	if _, err := draft.Seek(l.end, io.SeekStart); err != nil {
		return nil, err
	}
	if err := draft.Publish(); err != nil {
		return nil, err
	}
	l.file, err = dir.Edit(fileName)
	return l, err
}

// setFlag durably sets a byte of the header. It writes in place, and so needs no room.
func setFlag(dir *statedir.Dir, at int64) error {
	file, err := dir.Edit(fileName) // an image may have got as far as its name
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, statedir.ErrUnfinished) {
		return nil
	} else if err != nil {
		return err
	}
	_, err = file.WriteAt([]byte{1}, at)
	return errors.Join(err, file.Sync(), file.Close())
}

// writeTable goes past the page cache if the disk allows, which saves a copy.
func writeTable(file *os.File, table []byte) error {
	if _, err := unix.FcntlInt(file.Fd(), unix.F_SETFL, unix.O_DIRECT); err == nil {
		_, direct := file.WriteAt(table, headerSize)
		if _, err := unix.FcntlInt(file.Fd(), unix.F_SETFL, 0); err != nil || !errors.Is(direct, unix.EINVAL) {
			return errors.Join(direct, err)
		}
	}
	_, err := file.WriteAt(table, headerSize)
	return err
}

func (l *log) appendMembers(c *Code) error {
	var content []byte
	written := 0
	for id, slices := range c.members {
		content = encode(content, memberEntry{Member{id, slices}, c.omitted[id]})
		if written++; written%membersPerRecord == 0 || written == len(c.members) {
			if err := l.append(membersRecord, content); err != nil {
				return err
			}
			content = content[:0]
		}
	}
	return nil
}

// idSize starts the content of a record that adds or removes a pack. Its slices follow.
const idSize = len(pack.ID{})
