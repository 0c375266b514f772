package lookaside

// Fills reports whether the fetch is for a miss, and not for an audit.
func (f *Fetch) Fills() bool { return f.audited == nil }
