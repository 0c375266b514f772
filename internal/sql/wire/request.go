package wire

// WellFormed reports whether a client's message has the fields of its type, and no more.
// Of a message that is not whole, it checks that the names are there.
func (m Message) WellFormed() bool {
	f := m.Fields()
	switch m.Type() {
	case Parse:
		f.Text()
	case Bind:
		f.Text()
		f.Text()
	case Query, FunctionCall, CopyData, Password, Terminate:
	default:
		return m.Whole() && f.fitsShort(m.Type())
	}
	if !m.Whole() {
		return !f.broken
	}
	switch m.Type() {
	case Query:
		f.Text()
	case Parse:
		f.Text()
		f.skipList(4)
	case Bind:
		f.skipList(2)
		f.skipValues()
		f.skipList(2)
	case FunctionCall:
		f.take(4)
		f.skipList(2)
		f.skipValues()
		f.take(2)
	default:
		return true
	}
	return f.Done()
}

// fitsShort checks the messages that PostgreSQL limits to 10,000 bytes.
func (f *Fields) fitsShort(messageType byte) bool {
	switch messageType {
	case Describe, Close:
		target := f.Uint(1)
		f.Text()
		return f.Done() && (target == Statement || target == Portal)
	case Execute:
		f.Text()
		f.take(4)
	case CopyFail:
		f.Text()
	case Sync, Flush, CopyDone:
	default:
		return false
	}
	return f.Done()
}

func (f *Fields) skipList(size int) { f.take(size * int(f.Uint(2))) }

func (f *Fields) skipValues() {
	for count := f.Uint(2); count > 0 && !f.broken; count-- {
		size := int32(f.Uint(4))
		if size != -1 {
			f.take(int(size))
		}
	}
}
