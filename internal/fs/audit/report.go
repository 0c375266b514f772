package audit

import (
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/cloakroom/cloakroom/internal/bytesize"
	"github.com/cloakroom/cloakroom/internal/fs/parity"
	"github.com/cloakroom/cloakroom/internal/integrity"
)

// Result is how an audit ended.
type Result string

// Only Passed proves that the volume can be retrieved.
const (
	Passed  Result = "passed"
	Damaged Result = "damaged"
	Unknown Result = "unknown"
)

// Damage is the first bad slice that was met in an object.
type Damage struct {
	Object string `json:"object"`
	Slice  uint32 `json:"slice"`
	Cause  string `json:"cause"`
}

// Report is what an audit found.
type Report struct {
	Result Result `json:"result"`
	// Probability is zero unless it passed, and 1 if everything was read.
	Probability float64   `json:"probability"`
	Began       time.Time `json:"began"`
	Seconds     float64   `json:"seconds"`
	// Bytes is the size of all packs, and Tolerated the loss that the sample need not have met.
	Bytes     int64         `json:"bytes"`
	Tolerated int64         `json:"tolerated_bytes"`
	Parity    parity.Status `json:"parity,omitzero"`
	Reads     int64         `json:"reads"`
	BytesRead int64         `json:"bytes_read"`
	Damage    []Damage      `json:"damage"`
	// BadSlices counts all that were met, listed or not.
	BadSlices int64  `json:"bad_slices"`
	Error     string `json:"error,omitempty"`
}

// Failed returns the report of an audit that could not begin.
func Failed(err error) Report {
	r := Report{Began: time.Now().UTC(), Damage: []Damage{}}
	r.fail(err)
	return r
}

func (r *Report) fail(err error) {
	if r.Result, r.Probability, r.Error = Unknown, 0, err.Error(); errors.Is(err, integrity.ErrTampered) {
		r.Result = Damaged
	}
}

// Sentence says what was proved.
func (r Report) Sentence() string {
	switch r.Result {
	case Passed:
		return fmt.Sprintf("With probability %s, all %s can be retrieved.", strconv.FormatFloat(r.Probability, 'f', -1, 64), bytesize.Format(r.Bytes))
	case Damaged:
		return "The store has lost or changed data."
	}
	return "The audit could not tell whether the volume can be retrieved."
}
