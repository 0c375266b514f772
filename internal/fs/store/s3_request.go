package store

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/base64"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"time"

	"github.com/minio/minio-go/v7/pkg/s3utils"
	"github.com/minio/minio-go/v7/pkg/signer"
)

// longestTry ends a try that a server keeps alive with a trickle of bytes.
const longestTry = 10 * time.Minute

var errStalled = errors.New("the store did not answer in time")

type request struct {
	method, key, byteRange string
	query                  url.Values
	body, bodyMD5          []byte
	// read consumes a successful reply. If it fails, the request is tried again.
	read func(reply *http.Response, body io.Reader) error
}

// refusalError is an S3 error document, with its HTTP status.
type refusalError struct {
	Code, Message string
	status        int
}

func (e *refusalError) Error() string {
	return fmt.Sprintf("HTTP %d %.60q %.200q", e.status, e.Code, e.Message)
}

func (e *refusalError) Unwrap() error {
	switch {
	// A bare 404 may come from any proxy on the way, and proves no loss.
	case e.status == http.StatusNotFound && e.Code == "NoSuchKey":
		return ErrMissing
	case e.status == http.StatusInsufficientStorage, e.Code == "QuotaExceeded", e.Code == "XMinioAdminBucketQuotaExceeded":
		return ErrFull
	}
	return nil
}

// spoiledOnTheWay has the codes for an upload that arrived too slowly, in part or garbled.
// Alibaba's OSS says InvalidDigest where others say BadDigest.
var spoiledOnTheWay = []string{"RequestTimeout", "IncompleteBody", "BadDigest", "InvalidDigest"}

func worthRetrying(err error) bool {
	if refusal, ok := errors.AsType[*refusalError](err); ok {
		return refusal.status >= 500 && !errors.Is(err, ErrFull) || slices.Contains(spoiledOnTheWay, refusal.Code) ||
			refusal.status == http.StatusTooManyRequests || refusal.status == http.StatusRequestTimeout
	}
	return !errors.As(err, new(*tls.CertificateVerificationError))
}

// do may repeat any request, since a name only ever gets one content.
func (s *S3) do(ctx context.Context, r request) error {
	deadline := time.Now().Add(s.config.Patience)
	for pause := 20 * time.Millisecond; ; pause = min(2*pause, 4*time.Second) {
		err := s.try(ctx, r)
		if err == nil {
			return nil
		}
		if !worthRetrying(err) || time.Now().After(deadline) {
			return fmt.Errorf("S3 %s %s%s/%s: %w", r.method, s.base.Host, s.base.Path, r.key, err)
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(pause/2 + rand.N(pause/2)):
		}
	}
}

func (s *S3) try(ctx context.Context, r request) error {
	ctx, end := context.WithTimeoutCause(ctx, longestTry, errStalled)
	defer end()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	watchdog := time.AfterFunc(s.config.Stall, func() { cancel(errStalled) })
	defer watchdog.Stop()
	moved := func() { watchdog.Reset(s.config.Stall) }

	upload := &watchedReader{source: bytes.NewReader(r.body), moved: moved}
	defer upload.detach()
	signed, err := s.sign(ctx, r, upload)
	if err != nil {
		return err
	}
	// Not a Client: it would follow redirects to wherever the store likes.
	reply, err := s.transport.RoundTrip(signed)
	if err != nil {
		return err
	}
	defer func() { _ = reply.Body.Close() }() // it was only read
	body := &watchedReader{source: reply.Body, moved: moved}
	if reply.StatusCode/100 != 2 {
		refusal := &refusalError{status: reply.StatusCode}
		_ = xml.NewDecoder(io.LimitReader(body, 64<<10)).Decode(refusal) // the status is enough
		return refusal
	}
	if r.read == nil {
		return nil
	}
	return r.read(reply, body)
}

// sign uses no checksum trailer, chunked encoding or conditional header, each of
// which some provider refuses.
func (s *S3) sign(ctx context.Context, r request, upload io.Reader) (*http.Request, error) {
	keys, err := s.config.Credentials.GetWithContext(nil)
	if err != nil {
		return nil, err
	}
	target := s.base
	target.Path += "/" + r.key
	target.RawPath, target.RawQuery = s3utils.EncodePath(target.Path), s3utils.QueryEncode(r.query)
	out, err := http.NewRequestWithContext(ctx, r.method, target.String(), nil)
	if err != nil {
		return nil, err
	}
	if len(r.body) > 0 {
		out.Body, out.ContentLength = io.NopCloser(upload), int64(len(r.body))
	}
	if r.bodyMD5 != nil {
		out.Header.Set("Content-Md5", base64.StdEncoding.EncodeToString(r.bodyMD5))
	}
	if r.byteRange != "" {
		out.Header.Set("Range", r.byteRange)
	}
	out.Header.Set("X-Amz-Content-Sha256", "UNSIGNED-PAYLOAD")
	return signer.SignV4(*out, keys.AccessKeyID, keys.SecretAccessKey, keys.SessionToken, s.config.Region), nil
}

// watchedReader reports progress. It can be detached, because net/http may go
// on reading a request's body when the caller has long reused the buffer.
type watchedReader struct {
	mu     sync.Mutex
	source io.Reader
	moved  func()
}

func (w *watchedReader) Read(dst []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.source == nil {
		return 0, io.EOF
	}
	w.moved()
	return w.source.Read(dst)
}

func (w *watchedReader) detach() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.source = nil
}
