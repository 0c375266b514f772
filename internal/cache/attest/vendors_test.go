package attest

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

func TestDocumentsAreKeptForAnHourAndNoLonger(t *testing.T) {
	var requests atomic.Int32
	vendor := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/huge" {
			_, _ = w.Write(make([]byte, maxDocument+1))
		} else if n := requests.Add(1); n == 2 {
			w.WriteHeader(http.StatusServiceUnavailable)
		} else {
			_, _ = fmt.Fprint(w, "edition ", n)
		}
	}))
	defer vendor.Close()
	now := time.Unix(0, 0)
	d := newDocuments(func() time.Time { return now })
	for _, step := range []struct {
		wait       time.Duration
		path, want string
	}{{0, "/", "edition 1"}, {59 * time.Minute, "/", "edition 1"}, {time.Minute, "/", "answered 503"}, {0, "/", "edition 3"}, {0, "/huge", "more than"}} {
		now = now.Add(step.wait)
		_, body, err := d.fetch(t.Context(), vendor.URL+step.path)
		if got := fmt.Sprintf("%.20s %v", body, err); !strings.Contains(got, step.want) {
			t.Errorf("got %s, want %s", got, step.want)
		}
	}
}
