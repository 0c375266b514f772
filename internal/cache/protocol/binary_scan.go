package protocol

import (
	"encoding/binary"
	"errors"

	"github.com/cloakroom/cloakroom/internal/cache/store"
)

// binaryScan takes the extras: limit, size of from. The value is from, then to.
// The response's key is the next from, and its value the keys, each after its size.
func (s *Session) binaryScan(p *packet, in []byte, valueStart int) (consumed int) {
	end := valueStart + int(p.valueSize)
	if len(in) < end {
		return s.await(end)
	}
	limit, fromSize := binary.BigEndian.Uint32(p.extras), int64(binary.BigEndian.Uint32(p.extras[4:]))
	switch bounds, toSize := in[valueStart:end], p.valueSize-fromSize; {
	case s.handler.settings.DisableScan:
		s.refuse(p, statusForbidden)
	case limit == 0 || toSize < 0 || max(fromSize, toSize) > MaxScanBound:
		s.refuse(p, statusInvalid)
	default:
		s.respondWithPage(p, store.Range{From: bounds[:fromSize], To: bounds[fromSize:]}, int(min(limit, store.MaxScan)))
	}
	return end
}

func (s *Session) respondWithPage(p *packet, bounds store.Range, limit int) {
	keys, next, err := s.store.Scan(bounds, limit)
	switch {
	case errors.Is(err, store.ErrUnordered):
		s.respondText(p, statusUnsupported, cause(err))
	case err != nil:
		s.conclude(p, 0, err)
	default:
		var page []byte
		for _, key := range keys {
			page = append(append(page, byte(len(key))), key...)
		}
		s.out = p.appendHeader(s.out, response{keySize: len(next), valueSize: len(page)})
		s.out = append(append(s.out, next...), page...)
	}
}
