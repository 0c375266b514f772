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
	snpForm    = "sev-snp:DIGEST:PRODUCT:BOOTLOADER.TEE.SNP.MICROCODE"
	tdxForm    = "tdx:MRTD:RTMR0:RTMR1:RTMR2:RTMR3"
)

// measurement names a guest. No part is optional: MRTD alone covers only the
// firmware, and AMD, unlike Intel, signs no list of the levels that are still safe.
type measurement struct {
	platform string
	digests  []string // in lower-case hex
	product  string   // SEV-SNP only
	levels   levels   // SEV-SNP only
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
	return text
}

func parseMeasurement(text string) (m measurement, err error) {
	fields := strings.Split(strings.ToLower(strings.TrimSpace(text)), ":")
	switch m.platform = fields[0]; {
	case m.platform == platformTDX && len(fields) == 6:
		m.digests = fields[1:]
	case m.platform == platformSNP && len(fields) == 4:
		m.digests = fields[1:2]
		known := slices.IndexFunc(snpProducts, func(name string) bool { return strings.EqualFold(name, fields[2]) })
		if known < 0 {
			return m, fmt.Errorf("the product of a measurement is %s, not %.20q", strings.Join(snpProducts, " or "), fields[2])
		}
		m.product = snpProducts[known]
		if m.levels, err = parseLevels(fields[3]); err != nil {
			return m, err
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

// among returns nil if m is one of those expected, or has only higher patch levels.
func (m measurement) among(expected []measurement) error {
	mismatch := fmt.Errorf("the measurement is not an expected one; the server claims %s", m)
	for _, want := range expected {
		if m.platform != want.platform || m.product != want.product || !slices.Equal(m.digests, want.digests) {
			continue
		}
		if m.levels.lowest(want.levels) == want.levels {
			return nil
		}
		mismatch = fmt.Errorf("the firmware's patch levels are %s, and must each reach %s", m.levels, want.levels)
	}
	return mismatch
}
