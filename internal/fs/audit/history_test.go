package audit

import (
	"os"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func TestFormat1StillReads(t *testing.T) {
	s := newSite(t, 0, 0)
	saved, err := os.ReadFile("testdata/format1.state")
	must(t, err)
	must(t, os.WriteFile(s.state+"/audit.state", saved, 0o600))
	h, lost := New(s.fs.Volume).History(), []Damage{{"packs/7a/7adefe3b517898f190f2d2a72f15529f", 512, "is missing"}}
	if h.Last == nil || h.Last.Result != Damaged || h.Last.BadSlices != 1024 || !slices.Equal(h.Last.Damage, lost) ||
		!slices.Equal(h.Suspects, lost) || h.LastPassed.Format(time.DateTime) != "2026-12-20 05:32:47" {
		t.Errorf("%+v, last %+v", h, h.Last)
	}

	for _, unreadable := range []string{string(saved[:100]), `{"format":2,"last":{"result":"passed"}}`} {
		must(t, os.WriteFile(s.state+"/audit.state", []byte(unreadable), 0o600))
		if h := New(s.fs.Volume).History(); h.Last != nil {
			t.Errorf("%s was taken for %+v", unreadable, h.Last)
		}
	}
}

func TestPauseCountsFromAnyonesAudit(t *testing.T) {
	s := newSite(t, 0, 0)
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		s.record(Report{Result: Passed, Began: start})
		time.AfterFunc(20*time.Hour, func() { s.record(Report{Result: Passed, Began: time.Now(), Seconds: 3600}) })
		if !s.Wait(t.Context(), 24*time.Hour) || time.Since(start) != 45*time.Hour {
			t.Errorf("the next audit was due after %v", time.Since(start))
		}
	})
}
