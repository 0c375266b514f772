package protocol

import (
	"bytes"
	"encoding/binary"

	"github.com/cloakroom/cloakroom/internal/cache/store"
)

const (
	// smallestPipeline spares most lone gets the search.
	smallestPipeline = 64
	// foresightWindow keeps a large value from being searched for requests.
	foresightWindow = 4 << 10
)

// foresee tells the store of the keys in the next few requests of a pipeline, and
// returns how far it looked. It only guesses: a wrong key wastes a memory load.
func (s *Session) foresee(in []byte) (seen int) {
	window := in[:min(len(in), foresightWindow)]
	var buffer [store.MaxForeseen][]byte
	keys := buffer[:0]
	for seen < len(window) && len(keys) < cap(keys) {
		var size int
		if s.binding == Binary {
			keys, size = appendPacketKey(keys, window[seen:])
		} else {
			keys, size = appendLineKeys(keys, window[seen:])
		}
		seen += size
	}
	if len(keys) > 1 {
		s.store.Foresee(keys)
	}
	return min(seen, len(window))
}

func appendPacketKey(keys [][]byte, in []byte) (_ [][]byte, size int) {
	if len(in) < headerSize {
		return keys, len(in)
	}
	start := headerSize + int(in[4])
	if end := start + int(binary.BigEndian.Uint16(in[2:])); end <= len(in) {
		keys = append(keys, in[start:end])
	}
	return keys, headerSize + int(binary.BigEndian.Uint32(in[8:]))
}

func appendLineKeys(keys [][]byte, in []byte) (_ [][]byte, size int) {
	line, _, whole := bytes.Cut(in, []byte("\n"))
	if size = len(line); whole {
		size++
	}
	line = bytes.TrimSuffix(line, []byte("\r"))
	name, _, _ := bytes.Cut(line[:min(len(line), len("gets "))], []byte(" "))
	rest, many := line[min(len(name)+1, len(line)):], false
	switch string(name) {
	case "get", "gets":
		many = true
	case "set", "mg", "ms":
	default:
		return keys, size
	}
	for more := true; more && len(keys) < cap(keys); more = many && len(rest) > 0 {
		var key []byte
		key, rest, _ = bytes.Cut(rest, []byte(" "))
		keys = append(keys, key)
	}
	return keys, size
}
