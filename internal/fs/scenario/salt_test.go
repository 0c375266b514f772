package scenario

import (
	"bytes"
	"errors"
	"strings"
	"sync"
	"testing"

	"github.com/cloakroom/cloakroom/internal/fs/fstest"
	"github.com/cloakroom/cloakroom/internal/fs/parity"
	"github.com/cloakroom/cloakroom/internal/fs/repair"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

// beyondReach is a number of full packs of which the smallest parity rebuilds only some slices.
const beyondReach = 17

func (s *site) salt() (salt []byte) {
	s.editParity(func(file []byte) []byte {
		salt = bytes.Clone(file[20:36])
		return file
	})
	return salt
}

func (s *site) expectParity(when string, want parity.State) {
	s.t.Helper()
	if got := s.clone().parityState(); got != want {
		s.t.Errorf("the parity %s = %s, want %s", when, got, want)
	}
}

func TestFailedRepairLeadsToANewSalt(t *testing.T) {
	for how, mounted := range map[string]bool{"unmounted": false, "mounted": true} {
		t.Run(how, func(t *testing.T) {
			s := stocked(t)
			old, lost := s.salt(), s.loseData(beyondReach)
			if !mounted {
				if _, err := s.repair(asItIs); !errors.Is(err, integrity.ErrTampered) {
					t.Fatalf("repair = %v, want damage that is left", err)
				}
			}
			f := s.open()
			if mounted {
				if report, err := repair.Run(t.Context(), f, asItIs); report.Parity.State != parity.Exposed {
					t.Fatalf("repair = %+v, %v; want exposed parity", report, err)
				}
			}
			s.putBack(lost)
			put(t, f, "later", noise(1, 2<<20)) // so much that the parity's file is written anew
			must(t, f.Close())
			s.expectParity("once the data is back", parity.Exposed)

			s.loseData(2) // exposed parity is still kept up
			report := s.mustRepair()
			if !report.Renewed || bytes.Equal(s.salt(), old) {
				t.Errorf("after the next repair, renewed = %v and the salt = %x; want true, and another than %x", report.Renewed, s.salt(), old)
			}
			s.expectParity("after the next repair", parity.Sound)
			expect(t, s.open(), "later", noise(1, 2<<20))
		})
	}
}

func TestRepairThatSucceedsKeepsTheSalt(t *testing.T) {
	s := stocked(t)
	old := s.salt()
	s.loseData(2)
	if report := s.mustRepair(); report.Renewed || !bytes.Equal(s.salt(), old) {
		t.Errorf("renewed = %v and the salt = %x, want false and %x", report.Renewed, s.salt(), old)
	}
}

// The first write already shows the store something, and the process may die right after it.
func TestParityIsExposedBeforeAFailingRepairWrites(t *testing.T) {
	s := stocked(t)
	s.loseData(beyondReach)
	var crashed *site
	var once sync.Once
	s.store.SetHook(func(verb, name string, _ bool) error {
		if verb != "put" || !strings.HasPrefix(name, "packs/") {
			return nil
		}
		once.Do(func() { crashed = s.clone() })
		return fstest.ErrAway
	})
	if _, err := s.repair(asItIs); !errors.Is(err, fstest.ErrAway) {
		t.Fatalf("repair = %v, want the outage", err)
	}
	crashed.expectParity("at the first write", parity.Exposed)
}
