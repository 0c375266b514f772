package protocol

import (
	"math"
	"math/rand/v2"
	"time"
)

// SampleRate is the mean number of requests for each one that is timed.
const SampleRate = 32

// sampleGap is random, so that no rhythm of a client's hides a kind of request.
func (h *Handler) sampleGap() int {
	if h.settings.ObserveLatency == nil {
		return math.MaxInt
	}
	return rand.IntN(2*SampleRate - 1)
}

func (s *Session) timedStep(in []byte) (consumed int) {
	start := time.Now()
	if consumed = s.step(in); consumed == 0 {
		return 0 // the request is incomplete, and is timed when it is whole
	}
	if observe := s.handler.settings.ObserveLatency; observe != nil {
		observe(time.Since(start))
	}
	s.untilSample = s.handler.sampleGap()
	return consumed
}
