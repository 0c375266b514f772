package anchor

import (
	"errors"
	"fmt"
	"strings"

	"github.com/cloakroom/cloakroom/internal/integrity"
	"github.com/cloakroom/cloakroom/internal/seal"
)

// Receipt names a root, in a form that can be noted down. It is no secret.
type Receipt struct {
	Version uint64
	writer  mark
	// check tells a slip of the pen, or another volume's receipt, from a fork.
	check [3]byte
}

func newReceipt(key seal.Key, version uint64, writer mark) Receipt {
	sum := seal.NewDigester(key.Derive("fs receipt", 0)).Sum(fmt.Appendf(nil, "%d-%x", version, writer))
	return Receipt{version, writer, [3]byte(sum[:])}
}

func (r Receipt) String() string { return fmt.Sprintf("%d-%x-%x", r.Version, r.writer, r.check) }

// ParseReceipt undoes String.
func ParseReceipt(text string) (r Receipt, err error) {
	var writer, check []byte
	text = strings.ToLower(strings.TrimSpace(text))
	_, _ = fmt.Sscanf(text, "%d-%x-%x", &r.Version, &writer, &check) // the comparison catches it
	copy(r.writer[:], writer)
	copy(r.check[:], check)
	if r.String() != text || r.Version == 0 {
		return Receipt{}, errors.New("a receipt looks like 12-0123456789abcdef-abcdef, as 'cloakroom fs status' prints it")
	}
	return r, nil
}

// Receipt is that of the head.
func (c *Chain) Receipt() Receipt {
	c.mu.Lock()
	defer c.mu.Unlock()
	// A root that was only adopted is not in the state yet, and may still be given up.
	if writer, known := c.lineage.writerOf(c.saved); known {
		return newReceipt(c.state.Key, c.saved, writer)
	}
	writer, _ := c.lineage.writerOf(c.head.Version)
	return newReceipt(c.state.Key, c.head.Version, writer)
}

// admits accepts the receipt's own root and its descendants.
func (r Receipt) admits(version uint64, l lineage) error {
	if version < r.Version {
		return fmt.Errorf("%w: the store was rolled back: it has version %d, but the receipt is for version %d", integrity.ErrTampered, version, r.Version)
	}
	writer, known := l.writerOf(r.Version)
	if !known {
		return fmt.Errorf("the receipt is too old to prove anything: it is for version %d, and the store's root, of version %d, knows its ancestors back to version %d",
			r.Version, version, l[0].first)
	}
	if writer != r.writer {
		return fmt.Errorf("%w: the store shows another history: its version %d does not descend from the receipt's version %d", integrity.ErrTampered, version, r.Version)
	}
	return nil
}
