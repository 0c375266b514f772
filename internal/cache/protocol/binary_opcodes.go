package protocol

import "github.com/cloakroom/cloakroom/internal/cache/verb"

type action uint8

const (
	doUnknown action = iota
	doGet
	doGetAndTouch
	doTouch
	doWrite
	doDelete
	doIncrement
	doDecrement
	doFlush
	doStat
	doVersion
	doNoop
	doQuit
	doListMechanisms
	doAuthenticate
	doScan
)

// operation is the meaning of an opcode.
type operation struct {
	action action
	mode   verb.Mode
	// quiet hides the dull answer: a miss for a read, success for the rest.
	quiet     bool
	echoesKey bool
}

func (o operation) isSASL() bool { return o.action == doListMechanisms || o.action == doAuthenticate }

func (o operation) isQuietRead() bool {
	return o.quiet && (o.action == doGet || o.action == doGetAndTouch)
}

var operations = [256]operation{
	0x00: {action: doGet},
	0x01: {action: doWrite, mode: verb.Set},
	0x02: {action: doWrite, mode: verb.Add},
	0x03: {action: doWrite, mode: verb.Replace},
	0x04: {action: doDelete},
	0x05: {action: doIncrement},
	0x06: {action: doDecrement},
	0x07: {action: doQuit},
	0x08: {action: doFlush},
	0x09: {action: doGet, quiet: true},
	0x0a: {action: doNoop},
	0x0b: {action: doVersion},
	0x0c: {action: doGet, echoesKey: true},
	0x0d: {action: doGet, echoesKey: true, quiet: true},
	0x0e: {action: doWrite, mode: verb.Append},
	0x0f: {action: doWrite, mode: verb.Prepend},
	0x10: {action: doStat},
	0x11: {action: doWrite, mode: verb.Set, quiet: true},
	0x12: {action: doWrite, mode: verb.Add, quiet: true},
	0x13: {action: doWrite, mode: verb.Replace, quiet: true},
	0x14: {action: doDelete, quiet: true},
	0x15: {action: doIncrement, quiet: true},
	0x16: {action: doDecrement, quiet: true},
	0x17: {action: doQuit, quiet: true},
	0x18: {action: doFlush, quiet: true},
	0x19: {action: doWrite, mode: verb.Append, quiet: true},
	0x1a: {action: doWrite, mode: verb.Prepend, quiet: true},
	0x1c: {action: doTouch},
	0x1d: {action: doGetAndTouch},
	0x1e: {action: doGetAndTouch, quiet: true},
	0x20: {action: doListMechanisms},
	0x21: {action: doAuthenticate},
	0x22: {action: doAuthenticate},
	0x23: {action: doGetAndTouch, echoesKey: true},
	0x24: {action: doGetAndTouch, echoesKey: true, quiet: true},
	0xc0: {action: doScan}, // this server's own
}

// wellFormed reports whether p has the parts that its opcode takes.
func (p *packet) wellFormed() bool {
	extras, hasKey, hasValue := len(p.extras), len(p.key) > 0, p.valueSize > 0
	switch p.action {
	case doGet, doDelete:
		return extras == 0 && hasKey && !hasValue
	case doGetAndTouch, doTouch:
		return extras == 4 && hasKey
	case doWrite:
		if p.mode == verb.Append || p.mode == verb.Prepend {
			return extras == 0 && hasKey
		}
		return extras == 8 && hasKey
	case doIncrement, doDecrement:
		return extras == 20 && hasKey && !hasValue
	case doFlush:
		return (extras == 0 || extras == 4) && !hasKey && !hasValue
	case doStat:
		return extras == 0
	case doVersion, doNoop, doQuit, doListMechanisms:
		return extras == 0 && !hasKey && !hasValue
	case doAuthenticate:
		return extras == 0 && hasKey
	case doScan:
		return extras == 8 && !hasKey && p.valueSize <= 2*MaxScanBound
	default:
		return true
	}
}
