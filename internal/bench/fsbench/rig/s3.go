package rig

import (
	"context"
	"crypto/rand"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/cloakroom/cloakroom/internal/bench/child"
	"github.com/cloakroom/cloakroom/internal/fs/store"
)

const (
	// Bucket exists on every S3.
	Bucket    = "s3://volumes"
	accessKey = "cloakroom"
)

// Meddler stands between clients and the server. It may pass a request on to next.
type Meddler func(w http.ResponseWriter, r *http.Request, next http.Handler)

// S3 is versitygw on loopback, behind a proxy that counts and can meddle.
type S3 struct {
	Requests atomic.Int64

	secret, endpoint string
	gateway          *child.Server
	proxy            *http.Server
	meddler          atomic.Pointer[Meddler]
}

type buffers struct{ sync.Pool }

func (b *buffers) Put(buffer []byte) { b.Pool.Put(&buffer) }

func (b *buffers) Get() []byte {
	if buffer, ok := b.Pool.Get().(*[]byte); ok {
		return *buffer
	}
	return make([]byte, 256<<10)
}

// StartS3 runs the given versitygw on an empty folder.
func StartS3(ctx context.Context, versitygw, dir string) (*S3, error) {
	s := &S3{secret: rand.Text()}
	// The shell turns child's "-l HOST -p PORT" into what versitygw takes. With a folder
	// for versions, a bucket with Object Lock takes deletions as Amazon's do.
	const script = `mkdir -p "$3/buckets" "$3/versions" &&
		exec "$0" --quiet --keep-alive --access "$1" --secret "$2" --port "$5:$7" posix --versioning-dir "$3/versions" "$3/buckets"`
	var err error
	if s.gateway, err = child.Start(ctx, []string{"sh", "-c", script, versitygw, accessKey, s.secret, dir}); err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, errors.Join(err, s.gateway.Stop())
	}
	s.endpoint = "http://" + listener.Addr().String()
	forward := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: s.gateway.Addr})
	forward.Transport = &http.Transport{MaxIdleConnsPerHost: 128, DisableCompression: true, WriteBufferSize: 64 << 10}
	forward.BufferPool, forward.ErrorLog = &buffers{}, log.New(io.Discard, "", 0)
	s.proxy = &http.Server{ErrorLog: forward.ErrorLog, Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.Requests.Add(1)
		if meddle := s.meddler.Load(); meddle != nil && *meddle != nil {
			(*meddle)(w, r, forward)
		} else {
			forward.ServeHTTP(w, r)
		}
	})}
	go func() { _ = s.proxy.Serve(listener) }() // until Stop
	client, err := store.NewS3(Bucket, s.Config())
	if err == nil {
		err = client.CreateBucket(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, s.Stop())
	}
	return s, nil
}

// Meddle sets what happens to requests from now on. Nil passes them on.
func (s *S3) Meddle(m Meddler) { s.meddler.Store(&m) }

// Delay adds latency to each request.
func Delay(latency time.Duration) Meddler {
	return func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		time.Sleep(latency)
		next.ServeHTTP(w, r)
	}
}

// Config leads a client in this process to the server.
func (s *S3) Config() store.S3Config {
	return store.S3Config{Endpoint: s.endpoint, Credentials: credentials.NewStaticV4(accessKey, s.secret, "")}
}

// Env leads another process there, whatever else its environment holds.
func (s *S3) Env() []string {
	return []string{
		"AWS_ENDPOINT_URL_S3=" + s.endpoint, "AWS_REGION=us-east-1",
		"AWS_ACCESS_KEY_ID=" + accessKey, "AWS_SECRET_ACCESS_KEY=" + s.secret, "AWS_SESSION_TOKEN=",
	}
}

// Stop ends the server and the proxy.
func (s *S3) Stop() error { return errors.Join(s.proxy.Close(), s.gateway.Stop()) }
