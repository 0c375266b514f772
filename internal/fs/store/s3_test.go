package store_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cloakroom/cloakroom/internal/bench/fsbench/rig"
	"github.com/cloakroom/cloakroom/internal/fs/fstest"
	"github.com/cloakroom/cloakroom/internal/fs/store"
)

func refuse(status int, code string) rig.Meddler {
	return func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		w.WriteHeader(status)
		if code != "" {
			_, _ = fmt.Fprintf(w, "<Error><Code>%s</Code></Error>", code)
		}
	}
}

var passingFaults = map[string]rig.Meddler{
	"slow down": refuse(http.StatusServiceUnavailable, "SlowDown"),
	"reset":     func(http.ResponseWriter, *http.Request, http.Handler) { panic(http.ErrAbortHandler) },
	"time-out": func(_ http.ResponseWriter, r *http.Request, _ http.Handler) {
		_, _ = io.Copy(io.Discard, r.Body)
		<-r.Context().Done()
	},
	"lost reply": func(_ http.ResponseWriter, r *http.Request, next http.Handler) {
		next.ServeHTTP(httptest.NewRecorder(), r)
		panic(http.ErrAbortHandler)
	},
	"half a reply": func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		whole := httptest.NewRecorder()
		if next.ServeHTTP(whole, r); whole.Body.Len() > 0 {
			w.Header()["Content-Range"] = whole.Header()["Content-Range"]
			w.WriteHeader(whole.Code)
			_, _ = w.Write(whole.Body.Bytes()[:whole.Body.Len()/2])
			return
		}
		panic(http.ErrAbortHandler)
	},
}

func client(t *testing.T, server *rig.S3, patience, stall time.Duration) *store.S3 {
	config := server.Config()
	config.Patience, config.Stall = patience, stall
	s, err := store.NewS3(rig.Bucket+"/"+strings.ReplaceAll(t.Name(), "/", "-"), config)
	must(t, err)
	return s
}

func TestS3Faults(t *testing.T) {
	server, data := fstest.S3(t), fstest.Noise(2, 100_000)
	for name, fault := range passingFaults {
		t.Run(name, func(t *testing.T) {
			s := client(t, server, time.Minute, 300*time.Millisecond)
			var requests atomic.Int64
			server.Meddle(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
				if requests.Add(1)%2 == 1 {
					fault(w, r, next)
				} else {
					next.ServeHTTP(w, r)
				}
			})
			must(t, s.Put(t.Context(), "packs/ab/one", data))
			dst := make([]byte, len(data))
			if n, err := s.Get(t.Context(), "packs/ab/one", 0, dst); err != nil || !bytes.Equal(dst[:n], data) {
				t.Errorf("Get: %d bytes, %v", n, err)
			}
			if got := listing(t, s, "packs"); len(got) != 1 {
				t.Errorf("listed %v", got)
			}
			server.Meddle(fault)
			_, err := client(t, server, time.Millisecond, 300*time.Millisecond).Get(t.Context(), "packs/ab/one", 0, dst)
			if err == nil || errors.Is(err, store.ErrMissing) {
				t.Errorf("a fault that lasts gave %v", err)
			}
		})
	}
}

func TestS3Refusals(t *testing.T) {
	server := fstest.S3(t)
	s := client(t, server, time.Millisecond, 0)
	for _, meddler := range []rig.Meddler{refuse(404, ""), refuse(404, "NoSuchBucket"), refuse(403, "AccessDenied"), refuse(307, "")} {
		server.Meddle(meddler)
		if _, err := s.Get(t.Context(), "roots/1", 0, make([]byte, 1)); err == nil || errors.Is(err, store.ErrMissing) {
			t.Errorf("Get: %v", err)
		}
	}
	server.Meddle(refuse(http.StatusInsufficientStorage, ""))
	if err := s.Put(t.Context(), "roots/1", []byte("x")); !errors.Is(err, store.ErrFull) {
		t.Errorf("Put: %v", err)
	}
}

func TestS3WithPickyProvider(t *testing.T) {
	server := fstest.S3(t)
	server.Meddle(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		picky := len(r.TransferEncoding) > 0 || strings.HasPrefix(r.Header.Get("X-Amz-Content-Sha256"), "STREAMING")
		for name := range r.Header {
			picky = picky || strings.HasPrefix(name, "If-") || strings.Contains(name, "Checksum") || name == "X-Amz-Trailer"
		}
		if picky {
			refuse(http.StatusBadRequest, "NotImplemented")(w, r, next)
		} else {
			next.ServeHTTP(w, r)
		}
	})
	conform(t, client(t, server, 0, 0))
}

func TestS3Paging(t *testing.T) {
	server := fstest.S3(t)
	s := client(t, server, 0, 0)
	for i := range 1005 {
		must(t, s.Put(t.Context(), fmt.Sprint("roots/", i), []byte("x")))
	}
	if got := listing(t, s, "roots"); len(got) != 1005 {
		t.Errorf("listed %d objects", len(got))
	}
	const empty = "<ListBucketResult><IsTruncated>true</IsTruncated><NextContinuationToken>%s</NextContinuationToken></ListBucketResult>"
	server.Meddle(func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		if token := r.URL.Query().Get("continuation-token"); len(token) < 3 {
			_, _ = fmt.Fprintf(w, empty, token+"x")
		} else {
			_, _ = fmt.Fprint(w, "<ListBucketResult><Contents><Key>TestS3Paging/roots/late</Key><Size>1</Size></Contents></ListBucketResult>")
		}
	})
	if got := listing(t, s, "roots"); got["roots/late"] != 1 {
		t.Errorf("after empty pages: %v", got)
	}
	server.Meddle(func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		_, _ = fmt.Fprintf(w, empty, fmt.Sprint(server.Requests.Load()))
	})
	if s.List(t.Context(), "roots", "", func(store.Object) error { return nil }) == nil {
		t.Error("an endless listing passed for a whole one")
	}
}
