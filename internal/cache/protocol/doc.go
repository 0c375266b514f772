// Package protocol speaks memcached 1.6's text, meta and binary protocols over
// a store. It does no I/O: a Session turns request bytes into reply bytes, so
// any transport can drive it.
//
//	for {
//		consumed, replies, next := session.Process(in, out[:0])
//		in = in[consumed:]
//		send(replies)
//		switch next {
//		case NeedInput: // append more bytes to in
//		case Drain:     // just go round again
//		case Hangup:    // close
//		case Linger:    // discard input for a while, and close
//		}
//	}
//
// memcached 1.6.18 decides every edge, down to the wording of errors and what
// is skipped after one; docs/protocol.md lists the exceptions.
//
// Invariants:
//
//   - A request takes effect once, and only when it has arrived whole. The
//     exceptions are those too large to hold: an oversized value is refused at
//     once and skipped as it arrives, and a huge multi-get is served key by key.
//   - The input that a session leaves unconsumed while it waits is at most the
//     store's item limit plus 65 KiB.
//   - One call adds at most 64 KiB and one reply to its output.
//   - A session has a small fixed size. Values go from the store straight into
//     the caller's output, and from the caller's input straight into the store.
//   - A session that has yet to authenticate never reaches the store, waits for
//     no more than 4 KiB, and is hung up on after ten refusals.
//   - A failure of the store is never reported as a miss or as a success.
//   - An error to a quiet request waits for the end of its batch; batch.go says why.
package protocol
