package wire

import (
	"bytes"
	"encoding/binary"
	"iter"
	"slices"
	"unicode/utf8"

	"github.com/cloakroom/cloakroom/internal/sql/canon"
)

// The types of the messages that a client sends.
const (
	Query        = 'Q'
	Parse        = 'P'
	Bind         = 'B'
	Describe     = 'D'
	Execute      = 'E'
	Close        = 'C'
	Sync         = 'S'
	Flush        = 'H'
	FunctionCall = 'F'
	CopyData     = 'd'
	CopyDone     = 'c'
	CopyFail     = 'f'
	Password     = 'p'
	Terminate    = 'X'
)

// The types of the messages that a server sends.
const (
	Authentication       = 'R'
	BackendKeyData       = 'K'
	NegotiateVersion     = 'v'
	ParseComplete        = '1'
	BindComplete         = '2'
	CloseComplete        = '3'
	ParameterDescription = 't'
	RowDescription       = 'T'
	NoData               = 'n'
	DataRow              = 'D'
	CommandComplete      = 'C'
	EmptyQueryResponse   = 'I'
	PortalSuspended      = 's'
	CopyInResponse       = 'G'
	CopyOutResponse      = 'H'
	FunctionResult       = 'V'
	ErrorResponse        = 'E'
	NoticeResponse       = 'N'
	Notification         = 'A'
	ParameterStatus      = 'S'
	ReadyForQuery        = 'Z'
)

// What Describe and Close refer to.
const (
	Statement = 'S'
	Portal    = 'P'
)

// maxName is as much of a statement's or portal's name as PostgreSQL heeds.
const maxName = 63

// Append adds a message whose body is the parts joined.
func Append(b []byte, messageType byte, parts ...string) []byte {
	size := headerSize - 1
	for _, part := range parts {
		size += len(part)
	}
	b = binary.BigEndian.AppendUint32(append(b, messageType), uint32(size))
	for _, part := range parts {
		b = append(b, part...)
	}
	return b
}

// Split yields the whole messages at the start of data.
func Split(data []byte) iter.Seq[Message] {
	return func(yield func(Message) bool) {
		for len(data) >= headerSize {
			size := sizeOf(data)
			if size < headerSize || size > len(data) || !yield(data[:size]) {
				return
			}
			data = data[size:]
		}
	}
}

// Fields reads a body. Past its end, or after a bad length, it gives zero values.
type Fields struct {
	rest   []byte
	broken bool
}

// Fields starts at the front of the body.
func (m Message) Fields() *Fields { return &Fields{rest: m.Body()} }

// Done reports whether exactly the whole body was read.
func (f *Fields) Done() bool { return !f.broken && len(f.rest) == 0 }

// Rest is what has not been read.
func (f *Fields) Rest() []byte { return f.rest }

func (f *Fields) take(size int) []byte {
	if size < 0 || size > len(f.rest) {
		f.rest, f.broken = nil, true
		return nil
	}
	taken := f.rest[:size]
	f.rest = f.rest[size:]
	return taken
}

// Uint reads an integer of up to four bytes.
func (f *Fields) Uint(size int) (n uint32) {
	for _, b := range f.take(size) {
		n = n<<8 | uint32(b)
	}
	return n
}

// Text reads up to a zero byte.
func (f *Fields) Text() []byte {
	text := f.take(bytes.IndexByte(f.rest, 0))
	f.take(1)
	return text
}

// ForeignName stands for every name that is not ASCII. The server converts a name from
// the client's encoding, so there is no telling which other name such a one equals.
const ForeignName = "\x00"

// Name reads the name of a statement or portal.
func (f *Fields) Name() string {
	name := f.Text()
	if slices.ContainsFunc(name, func(b byte) bool { return b >= utf8.RuneSelf }) {
		return ForeignName
	}
	return string(name[:min(len(name), maxName)])
}

// List reads a count, and that many integers of a size.
func (f *Fields) List(size int) (list []uint32) {
	for count := f.Uint(2); count > 0 && !f.broken; count-- {
		list = append(list, f.Uint(size))
	}
	return list
}

// Values reads a count and that many values, as in Bind and DataRow. One format
// stands for all, and none for text.
func (f *Fields) Values(values []canon.Value, formats []uint32) []canon.Value {
	for i, count := 0, int(f.Uint(2)); i < count && !f.broken; i++ {
		value := canon.Value{Binary: len(formats) > 0 && formats[min(i, len(formats)-1)] != 0}
		if size := int32(f.Uint(4)); size == -1 {
			value.Null = true
		} else {
			value.Data = f.take(int(size))
		}
		values = append(values, value)
	}
	return values
}
