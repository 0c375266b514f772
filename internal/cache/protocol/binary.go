package protocol

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/cloakroom/cloakroom/internal/cache/store"
	"github.com/cloakroom/cloakroom/internal/cache/verb"
)

func (s *Session) binaryRequest(in []byte) (consumed int) {
	if len(in) < headerSize {
		return 0
	}
	if in[0] != requestMagic {
		s.loseTrack()
		return headerSize
	}
	keyStart := headerSize + int(in[4])
	keyEnd := keyStart + int(binary.BigEndian.Uint16(in[2:]))
	if len(in) < keyEnd {
		return 0
	}
	p := packet{
		operation: operations[in[1]],
		opcode:    in[1],
		opaque:    binary.BigEndian.Uint32(in[12:]),
		cas:       binary.BigEndian.Uint64(in[16:]),
		extras:    in[headerSize:keyStart],
		key:       in[keyStart:keyEnd],
		valueSize: headerSize + int64(binary.BigEndian.Uint32(in[8:])) - int64(keyEnd),
	}

	switch {
	case p.valueSize < 0:
		s.refuse(&p, statusUnknown)
		s.loseTrack()
	case len(p.key) > store.MaxKeySize || !p.wellFormed():
		s.refuse(&p, statusInvalid)
		s.loseTrack()
	case !s.admitPacket(&p):
		s.skip = p.valueSize
	case p.action == doWrite:
		return s.binaryWrite(&p, in, keyEnd)
	case p.action == doScan:
		return s.binaryScan(&p, in, keyEnd)
	case p.isSASL() && s.handler.settings.Authenticate != nil:
		return s.binarySASL(&p, in, keyEnd)
	default:
		s.binaryCommand(&p)
		s.skip = p.valueSize
	}
	return keyEnd
}

func (s *Session) binaryCommand(p *packet) {
	switch p.action {
	case doGet, doGetAndTouch, doTouch:
		s.binaryRead(p)
	case doDelete:
		s.conclude(p, 0, s.delete(p.key, verb.IfCASGiven(p.cas)))
	case doIncrement, doDecrement:
		s.binaryCount(p)
	case doFlush:
		s.binaryFlush(p)
	case doStat:
		s.binaryStats(p)
	case doVersion:
		s.respondText(p, statusOK, Version)
	case doNoop:
		s.succeed(p, 0)
	case doQuit:
		s.succeed(p, 0)
		s.hungUp = true
	default:
		s.refuse(p, statusUnknown)
	}
}

func (s *Session) binaryDeadline(field []byte) store.Time {
	return s.store.Deadline(int64(binary.BigEndian.Uint32(field)))
}

func (s *Session) binaryRead(p *packet) {
	const flagsSize = 4
	var echo []byte
	if p.echoesKey {
		echo = p.key
	}
	// Leave room for what precedes the value, so that the value need not move.
	start := len(s.out)
	s.out = append(append(s.out, s.head[:headerSize+flagsSize]...), echo...)

	var item store.Item
	var err error
	switch p.action {
	case doGetAndTouch:
		item, err = s.getAndTouch(p.key, s.binaryDeadline(p.extras))
	case doTouch:
		item, err = s.touch(p.key, s.binaryDeadline(p.extras))
		item.Value, item.Size = s.out, 0
	default:
		item, err = s.get(p.key)
	}
	if err == nil {
		s.out = item.Value
		r := response{extrasSize: flagsSize, keySize: len(echo), valueSize: item.Size, cas: item.CAS}
		binary.BigEndian.AppendUint32(p.appendHeader(s.out[:start], r), item.Flags)
		return
	}

	s.out = s.out[:start]
	switch missed := outcomeOf(err) == notFound; {
	case missed && p.quiet:
	case missed && p.echoesKey:
		s.out = append(p.appendHeader(s.out, response{status: statusNotFound, keySize: len(echo)}), echo...)
	default:
		s.conclude(p, 0, err)
	}
}

func (s *Session) binaryWrite(p *packet, in []byte, valueStart int) (consumed int) {
	write := verb.Write{Mode: p.mode, CAS: p.cas}
	if len(p.extras) > 0 {
		write.Flags, write.Expiry = binary.BigEndian.Uint32(p.extras), s.binaryDeadline(p.extras[4:])
		if p.cas != 0 {
			write.Mode = verb.Swap
		}
	}
	if !s.fits(p.key, p.valueSize, write.Flags) {
		s.conclude(p, 0, s.refuseOversized(p.key, p.mode == verb.Set))
		s.skip = p.valueSize
		return valueStart
	}
	end := valueStart + int(p.valueSize)
	if len(in) < end {
		return s.await(end)
	}

	write.Value = in[valueStart:end:end]
	cas, err := s.write(p.key, &write)
	switch result := outcomeOf(err); {
	case result == notStored && p.mode == verb.Add:
		err = verb.ErrChanged
	case result == notStored && p.mode == verb.Replace:
		err = store.ErrNotFound
	case result == noSpace && p.mode == verb.Set && write.Mode == verb.Swap:
		err = verb.Abandon(s.store, p.key, err)
	}
	s.conclude(p, cas, err)
	return end
}

// binaryCount takes the extras: delta, initial value, exptime.
func (s *Session) binaryCount(p *packet) {
	const numberSize, doNotCreate = 8, math.MaxUint32
	exptime := p.extras[2*numberSize:]
	result, err := s.count(p.key, &verb.Step{
		Delta:         binary.BigEndian.Uint64(p.extras),
		Down:          p.action == doDecrement,
		Condition:     verb.IfCASGiven(p.cas),
		Create:        binary.BigEndian.Uint32(exptime) != doNotCreate,
		Initial:       binary.BigEndian.Uint64(p.extras[numberSize:]),
		InitialExpiry: s.binaryDeadline(exptime),
	})
	if err != nil || p.quiet {
		s.conclude(p, 0, err)
		return
	}
	s.out = p.appendHeader(s.out, response{valueSize: numberSize, cas: result.CAS})
	s.out = binary.BigEndian.AppendUint64(s.out, result.Number)
}

func (s *Session) binaryFlush(p *packet) {
	if s.handler.settings.DisableFlush {
		s.refuse(p, statusForbidden)
		return
	}
	var delay uint32
	if len(p.extras) > 0 {
		delay = binary.BigEndian.Uint32(p.extras)
	}
	s.counts[cmdFlush]++
	s.conclude(p, 0, s.flush(int64(delay)))
}

// binaryStats sends a packet for each statistic, and then an empty one.
func (s *Session) binaryStats(p *packet) {
	var stats []stat
	var err error
	switch group := string(p.key); group {
	case "reset":
		err = s.resetStats()
	case "detail off":
	default:
		stats, err = s.stats(group)
	}
	for _, stat := range stats {
		value := fmt.Sprint(stat.value)
		s.out = p.appendHeader(s.out, response{keySize: len(stat.name), valueSize: len(value)})
		s.out = append(append(s.out, stat.name...), value...)
	}
	s.conclude(p, 0, err)
}
