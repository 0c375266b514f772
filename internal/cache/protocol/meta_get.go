package protocol

import (
	"fmt"
	"strconv"

	"github.com/cloakroom/cloakroom/internal/cache/store"
	"github.com/cloakroom/cloakroom/internal/cache/verb"
)

// fetch is what an mg found, besides the item.
type fetch struct {
	timing
	hit bool
	// won gives this client the right to recompute the item; lost says that
	// another has it.
	won, lost bool
	fetched   bool
	accessed  store.Time
}

// metaGet runs: mg <key> <flags>*
func (s *Session) metaGet(w *words) {
	var m metaRequest
	problem := checkMetaLine(w, "CLIENT_ERROR options flags are too long")
	if problem == "" {
		problem = s.parseFlags(&m, w, 2)
	}
	if problem == "" && len(m.opaque) > maxOpaque {
		problem = errOpaque
	}
	if problem != "" {
		s.reply(problem)
		return
	}

	var access store.Access
	if m.has('v') {
		access |= store.LoadValue
	}
	if !m.has('u') {
		access |= store.CountRead
	}
	var f fetch
	item, err := s.store.Update(m.key, s.out, access, func(current store.Item, found bool) (store.Item, store.Change) {
		return f.decide(&m, current, found)
	})
	switch {
	case err != nil:
		s.reply(textReply(err, ""))
	case f.hit:
		s.replyFetched(&m, &f, &item)
	default:
		s.counts[getMisses]++
		if !m.has('q') {
			s.replyStatus("EN", &m)
		}
	}
}

func (f *fetch) decide(m *metaRequest, item store.Item, found bool) (store.Item, store.Change) {
	if !found {
		if !m.has('N') {
			return item, store.Keep
		}
		*f = fetch{timing: m.timing(store.Never, true), hit: true, won: true}
		return store.Item{Expiry: f.final, Claimed: true}, store.Replace
	}
	*f = fetch{timing: m.timing(item.Expiry, false), hit: true, lost: item.Claimed}
	f.fetched, f.accessed = item.Fetched, item.LastAccess
	f.won = !item.Claimed && (item.Stale || f.due)
	if !f.won && f.final == item.Expiry {
		return item, store.Keep
	}
	item.Expiry, item.Claimed = f.final, f.won || f.lost
	return item, store.Amend
}

func (s *Session) replyFetched(m *metaRequest, f *fetch, item *store.Item) {
	if m.has('T') {
		s.counts[touchHits]++
	} else {
		s.counts[getHits]++
	}

	head := append(s.head[:0], "HD"...)
	if m.has('v') {
		head = strconv.AppendUint(append(head[:0], "VA "...), uint64(item.Size), 10)
	}
	for _, letter := range m.letters[:m.count] {
		head = s.appendFetchedFlag(head, letter, m, f, item)
	}
	if f.lost {
		head = append(head, " Z"...)
	}
	if item.Stale {
		head = append(head, " X"...)
	}
	if f.won {
		head = append(head, " W"...)
	}
	head = append(head, '\r', '\n')

	switch {
	case !m.has('v'):
		s.out = append(s.out, head...)
	case item.Size == 0:
		s.replyWithValue(head, s.out)
	default:
		s.replyWithValue(head, item.Value)
	}
}

func (s *Session) appendFetchedFlag(head []byte, letter byte, m *metaRequest, f *fetch, item *store.Item) []byte {
	switch letter {
	case 'c':
		return appendFlag(head, letter, item.CAS)
	case 'f':
		return appendFlag(head, letter, uint64(item.Flags))
	case 's':
		return appendFlag(head, letter, uint64(item.Size))
	case 't':
		return s.appendTTL(append(head, " t"...), f.shown)
	case 'h':
		return append(head, choose(f.fetched, " h1", " h0")...)
	case 'l':
		return appendFlag(head, letter, s.idleTime(f.accessed))
	default:
		return m.appendEcho(head, letter)
	}
}

// idleTime is 0 for an item that has just been made, and has no time of access.
func (s *Session) idleTime(accessed store.Time) uint64 {
	if accessed == 0 {
		return 0
	}
	return elapsed(accessed, s.store.Now())
}

// metaDebug runs: me <key> [b]
func (s *Session) metaDebug(w *words) {
	key := w.at(1)
	ok := w.count >= 2 && len(key) <= store.MaxKeySize
	if ok && w.is(2, "b") {
		key, ok = s.decodeKey(key)
	}
	if !ok {
		s.reply(errFormat)
		return
	}
	s.counts[cmdMeta]++
	var hit bool
	item, err := s.store.Update(key, nil, 0, func(current store.Item, found bool) (store.Item, store.Change) {
		hit = found
		return current, store.Keep
	})
	if err != nil || !hit {
		s.reply(textReply(err, "EN"))
		return
	}
	s.out = append(append(s.out, "ME "...), w.at(1)...)
	s.out = s.appendTTL(append(s.out, " exp="...), item.Expiry)
	s.out = fmt.Appendf(s.out, " la=%d cas=%d fetch=%s cls=1 size=%d\r\n", s.idleTime(item.LastAccess),
		item.CAS, choose(item.Fetched, "yes", "no"), verb.Footprint(len(key), item.Size, item.Flags))
}
