package store

import (
	"context"
	"crypto/md5"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
)

const (
	maxPageBytes = 8 << 20
	// maxIdlePages ends a listing that goes on without getting anywhere.
	maxIdlePages = 1000
)

// S3 is a store under a prefix of a bucket.
type S3 struct {
	config    S3Config
	base      url.URL
	prefix    string
	transport *http.Transport
}

// CreateBucket makes the bucket, on servers that need no region for it.
func (s *S3) CreateBucket(ctx context.Context) error {
	return s.do(ctx, request{method: http.MethodPut})
}

// Put implements Store. It sends a checksum, so that the server refuses a body that was
// garbled on the way. Content-MD5 is the one that providers have in common, and it is
// enough for a bucket with Object Lock. It guards against accidents only: sealing does the rest.
func (s *S3) Put(ctx context.Context, name string, data []byte) error {
	sum := md5.Sum(data)
	return s.do(ctx, request{method: http.MethodPut, key: s.prefix + name, body: data, bodyMD5: sum[:]})
}

// Get implements Store.
func (s *S3) Get(ctx context.Context, name string, offset int64, dst []byte) (n int, err error) {
	err = s.do(ctx, request{
		method: http.MethodGet, key: s.prefix + name,
		byteRange: fmt.Sprintf("bytes=%d-%d", offset, offset+int64(len(dst))-1),
		read: func(reply *http.Response, body io.Reader) (err error) {
			n, err = readRange(reply, body, offset, dst)
			return err
		},
	})
	if refusal, ok := errors.AsType[*refusalError](err); ok && refusal.status == http.StatusRequestedRangeNotSatisfiable {
		return 0, nil
	}
	return n, err
}

// readRange goes by the length that the reply announces, so that a connection
// that breaks is never taken for an object that was cut.
func readRange(reply *http.Response, body io.Reader, offset int64, dst []byte) (int, error) {
	size := reply.ContentLength
	if reply.StatusCode == http.StatusPartialContent {
		var first, last int64
		_, err := fmt.Sscanf(reply.Header.Get("Content-Range"), "bytes %d-%d/%d", &first, &last, &size)
		if err != nil || first != offset {
			return 0, errors.New("the reply is for another range")
		}
	} else if size < 0 {
		return 0, errors.New("the reply has no length")
	} else if _, err := io.CopyN(io.Discard, body, min(offset, size)); err != nil {
		return 0, err
	}
	return io.ReadFull(body, dst[:min(max(size, offset)-offset, int64(len(dst)))])
}

type page struct {
	XMLName               xml.Name `xml:"ListBucketResult"`
	IsTruncated           bool
	NextContinuationToken string
	Contents              []struct {
		Key  string
		Size int64
	}
}

// List implements Store.
func (s *S3) List(ctx context.Context, folder, after string, visit func(Object) error) error {
	query := url.Values{"list-type": {"2"}, "prefix": {s.prefix + folder + "/"}}
	if after != "" {
		query.Set("start-after", s.prefix+after)
	}
	for idle := 0; idle < maxIdlePages; idle++ {
		var p page
		err := s.do(ctx, request{method: http.MethodGet, query: query, read: func(_ *http.Response, body io.Reader) error {
			p = page{}
			return xml.NewDecoder(io.LimitReader(body, maxPageBytes)).Decode(&p)
		}})
		if err != nil {
			return err
		}
		for _, entry := range p.Contents {
			if name, ours := strings.CutPrefix(entry.Key, s.prefix); ours {
				idle = 0
				if err := visit(Object{Name: name, Size: entry.Size}); err != nil {
					return err
				}
			}
		}
		if !p.IsTruncated {
			return nil
		}
		if p.NextContinuationToken == "" || p.NextContinuationToken == query.Get("continuation-token") {
			break
		}
		query.Del("start-after") // the token says where to go on
		query.Set("continuation-token", p.NextContinuationToken)
	}
	return errors.New("the store's listing does not come to an end")
}

// Delete implements Store.
func (s *S3) Delete(ctx context.Context, name string) error {
	if err := s.do(ctx, request{method: http.MethodDelete, key: s.prefix + name}); !errors.Is(err, ErrMissing) {
		return err
	}
	return nil
}

// Space implements Store.
func (*S3) Space() (Space, bool) { return Space{}, false }

// Remote implements Store.
func (*S3) Remote() bool { return true }
