package protocol

import (
	"errors"
	"strings"

	"github.com/cloakroom/cloakroom/internal/cache/store"
	"github.com/cloakroom/cloakroom/internal/cache/verb"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

// This file holds the operations that the three protocols share, each counted
// as memcached counts it.

// outcome sorts the errors of the store and the verbs by the reply they get.
type outcome uint8

const (
	done outcome = iota
	notFound
	notStored
	changed
	notNumber
	tooLarge
	noSpace
	broken
)

func outcomeOf(err error) outcome {
	switch {
	case err == nil:
		return done
	case errors.Is(err, integrity.ErrTampered):
		return broken
	case errors.Is(err, store.ErrNotFound):
		return notFound
	case errors.Is(err, verb.ErrNotStored):
		return notStored
	case errors.Is(err, verb.ErrChanged):
		return changed
	case errors.Is(err, verb.ErrNotNumber):
		return notNumber
	case errors.Is(err, store.ErrTooLarge):
		return tooLarge
	case errors.Is(err, store.ErrNoSpace):
		return noSpace
	default:
		return broken
	}
}

// cause words an unexpected error for a client, on one line. Where the
// tampering was is for the log.
func cause(err error) string {
	if errors.Is(err, integrity.ErrTampered) {
		return integrity.ErrTampered.Error()
	}
	return strings.Join(strings.Fields(err.Error()), " ")
}

func (s *Session) tally(err error, hit, miss counter) {
	if err == nil {
		s.counts[hit]++
	} else if errors.Is(err, store.ErrNotFound) {
		s.counts[miss]++
	}
}

// get returns an item whose Value is the output with the value appended.
func (s *Session) get(key []byte) (store.Item, error) {
	item, err := s.store.Get(key, s.out)
	s.tally(err, getHits, getMisses)
	return item, err
}

func (s *Session) getAndTouch(key []byte, expiry store.Time) (store.Item, error) {
	item, err := verb.GetAndTouch(s.store, key, s.out, expiry)
	s.tally(err, touchHits, touchMisses)
	return item, err
}

func (s *Session) touch(key []byte, expiry store.Time) (store.Item, error) {
	item, err := verb.Touch(s.store, key, expiry)
	s.tally(err, touchHits, touchMisses)
	return item, err
}

func (s *Session) delete(key []byte, condition verb.Condition) error {
	err := verb.Delete(s.store, key, condition)
	s.tally(err, deleteHits, deleteMisses)
	return err
}

func (s *Session) write(key []byte, w *verb.Write) (cas uint64, err error) {
	cas, err = verb.Store(s.store, key, w, s.scratch())
	result := outcomeOf(err)
	if result == noSpace {
		s.counts[storeNoMemory]++
		return 0, err
	}
	s.counts[cmdSet]++
	if w.Mode == verb.Swap {
		s.tally(err, casHits, casMisses)
		if result == changed {
			s.counts[casBadval]++
		}
	}
	return cas, err
}

func (s *Session) fits(key []byte, valueSize int64, flags uint32) bool {
	return valueSize <= int64(s.handler.itemLimit-verb.Footprint(len(key), 0, flags))
}

// refuseOversized gives up on a write before its value has arrived, and returns
// the error to report.
func (s *Session) refuseOversized(key []byte, dropOld bool) error {
	s.counts[storeTooLarge]++
	if dropOld {
		return verb.Abandon(s.store, key, store.ErrTooLarge)
	}
	return store.ErrTooLarge
}

func (s *Session) count(key []byte, step *verb.Step) (verb.Counter, error) {
	result, err := verb.Count(s.store, key, step, s.scratch())
	switch {
	case result.Created:
	case step.Down:
		s.tally(err, decrHits, decrMisses)
	default:
		s.tally(err, incrHits, incrMisses)
	}
	return result, err
}

func (s *Session) flush(delay int64) error {
	if delay > 0 {
		return s.store.Flush(s.store.Deadline(delay))
	}
	return s.store.Flush(s.store.Now())
}

func (s *Session) resetStats() error {
	s.published.set(&s.counts)
	s.handler.resetCounts()
	return s.store.ResetStats()
}
