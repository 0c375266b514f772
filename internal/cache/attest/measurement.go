package attest

import (
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

const (
	digestSize = 48
	snpForm    = "sev-snp:DIGEST:PRODUCT:BOOTLOADER.TEE.SNP.MICROCODE[:MITIGATIONS]"
	tdxForm    = "tdx:MRTD:RTMR0:RTMR1:RTMR2:RTMR3"
)

// measurement names a guest. Each part but the mitigations is required: MRTD alone covers
// only the firmware, and AMD, unlike Intel, signs no list of the levels that are still safe.
type measurement struct {
	platform string
	digests  []string // in lower-case hex
	product  string   // SEV-SNP only
	levels   levels   // SEV-SNP only
	// mitigations has a bit for each flaw that SEV-SNP's firmware has verified to be mended.
	mitigations uint64
}

// levels are the patch levels of the boot loader, TEE, SNP firmware and microcode.
type levels [4]uint8

func (l levels) String() string { return fmt.Sprintf("%d.%d.%d.%d", l[0], l[1], l[2], l[3]) }

func (l levels) lowest(other levels) levels {
	for i := range l {
		l[i] = min(l[i], other[i])
	}
	return l
}

func (m measurement) String() string {
	text := m.platform + ":" + strings.Join(m.digests, ":")
	if m.platform == platformSNP {
		text += ":" + m.product + ":" + m.levels.String()
	}
	if m.mitigations != 0 {
		text += fmt.Sprintf(":%#x", m.mitigations)
	}
	return text
}

func parseMeasurement(text string) (m measurement, err error) {
	fields := strings.Split(strings.ToLower(strings.TrimSpace(text)), ":")
	switch m.platform = fields[0]; {
	case m.platform == platformTDX && len(fields) == 6:
		m.digests = fields[1:]
	case m.platform == platformSNP && (len(fields) == 4 || len(fields) == 5):
		m.digests = fields[1:2]
		known := slices.IndexFunc(snpProducts, func(name string) bool { return strings.EqualFold(name, fields[2]) })
		if known < 0 {
			return m, fmt.Errorf("the product of a measurement is %s, not %.20q", strings.Join(snpProducts, " or "), fields[2])
		}
		m.product = snpProducts[known]
		if m.levels, err = parseLevels(fields[3]); err != nil {
			return m, err
		}
		if len(fields) == 5 {
			if m.mitigations, err = parseMitigations(fields[4]); err != nil {
				return m, err
			}
		}
	default:
		return m, errors.New("a measurement is " + snpForm + ", or " + tdxForm)
	}
	for _, digest := range m.digests {
		if raw, err := hex.DecodeString(digest); err != nil || len(raw) != digestSize {
			return m, fmt.Errorf("a measurement's digests have %d hex digits, unlike %.100q", 2*digestSize, digest)
		}
	}
	return m, nil
}

func parseLevels(text string) (l levels, err error) {
	malformed := fmt.Errorf("a measurement's patch levels are four numbers up to 255, with dots between, not %.20q", text)
	parts := strings.Split(text, ".")
	if len(parts) != len(l) {
		return l, malformed
	}
	for i, part := range parts {
		level, err := strconv.ParseUint(part, 10, 8)
		if err != nil {
			return l, malformed
		}
		l[i] = uint8(level)
	}
	return l, nil
}

// parseMitigations insists on the prefix, so that a bit's number is not taken for a mask.
func parseMitigations(text string) (uint64, error) {
	digits, isHex := strings.CutPrefix(text, "0x")
	mask, err := strconv.ParseUint(digits, 16, 64)
	if !isHex || err != nil {
		return 0, fmt.Errorf("a measurement's mitigations are a mask in hex, such as 0x2, not %.20q", text)
	}
	return mask, nil
}

// among returns nil if m is one of those expected, or differs only by higher patch
// levels and more mitigations.
func (m measurement) among(expected []measurement) error {
	mismatch := fmt.Errorf("the measurement is not an expected one; the server claims %s", m)
	for _, want := range expected {
		if m.platform != want.platform || m.product != want.product || !slices.Equal(m.digests, want.digests) {
			continue
		}
		switch missing := want.mitigations &^ m.mitigations; {
		case m.levels.lowest(want.levels) != want.levels:
			mismatch = fmt.Errorf("the firmware's patch levels are %s, and must each reach %s", m.levels, want.levels)
		case missing != 0:
			mismatch = fmt.Errorf("the firmware has not verified the mitigations %#x since the guest's launch", missing)
		default:
			return nil
		}
	}
	return mismatch
}
