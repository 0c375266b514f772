package seal

import "crypto/rand"

const (
	countBits = 52
	// MaxRuns is the most runs that versions can tell apart.
	MaxRuns = 1 << (64 - countBits)
)

// Run stands for one start of a process on a lasting key, and goes into the
// subkeys of all that is sealed during it. It is random, so that two starts from
// copies of one saved state count the same versions under different keys.
type Run [16]byte

// NewRun returns a new run.
func NewRun() Run {
	var run Run
	_, _ = rand.Read(run[:]) // never fails: it ends the process instead
	return run
}

// Version says which writing of a place is meant: the number of a run, and a
// count that goes on from run to run. Zero is never issued.
type Version uint64

func (v Version) run() int      { return int(v >> countBits) }
func (v Version) count() uint64 { return uint64(v) & (1<<countBits - 1) }

// Versions issues versions that never repeat. It must not be rolled back. At ten
// million a second, the count lasts for fourteen years.
type Versions struct{ last Version }

// BeginRun makes all later versions belong to a later run.
func (v *Versions) BeginRun(number int) {
	v.last = Version(number)<<countBits | Version(v.last.count())
}

// Next returns a version that was not issued before.
func (v *Versions) Next() Version {
	if (v.last + 1).count() == 0 {
		panic("seal: the versions are used up")
	}
	v.last++
	return v.last
}

// Since returns how many versions were issued after the given one.
func (v *Versions) Since(version Version) uint64 { return v.last.count() - version.count() }
