package webapp

import "hash/maphash"

// messageBytes are the type and the length that begin each of PostgreSQL's messages.
const messageBytes = 5

var answerSeed = maphash.MakeSeed()

// Call is a template, by its name, with its parameters.
type Call struct {
	Template   string
	Parameters []any
	// Answer is a digest of the rows, in any order.
	Answer uint64
	// ReplyBytes is the size of PostgreSQL's reply.
	ReplyBytes int
}

func (c *Call) addRow(values [][]byte) {
	const countBytes, lengthBytes = 2, 4
	var row maphash.Hash
	row.SetSeed(answerSeed)
	c.ReplyBytes += messageBytes + countBytes
	for _, value := range values {
		maphash.WriteComparable(&row, len(value))
		_, _ = row.Write(value) // it cannot fail
		c.ReplyBytes += lengthBytes + len(value)
	}
	c.Answer += row.Sum64()
}

// endBytes is the size of CommandComplete and ReadyForQuery.
func endBytes(tag string) int { return messageBytes + len(tag) + 1 + messageBytes + 1 }
