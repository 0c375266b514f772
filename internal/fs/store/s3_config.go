package store

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/minio/minio-go/v7/pkg/s3utils"
)

const s3Scheme = "s3://"

// S3Config says how to reach a bucket.
type S3Config struct {
	// Endpoint is a URL, or empty for Amazon's own.
	Endpoint    string
	Region      string
	Credentials *credentials.Credentials
	// Patience is how long a request is tried again, and Stall how long one try
	// may go without moving a byte. Zero means the default.
	Patience, Stall time.Duration
}

func s3FromEnvironment() (S3Config, error) {
	keys, err := s3Keys()
	if err != nil {
		return S3Config{}, err
	}
	return S3Config{
		Endpoint:    cmp.Or(os.Getenv("AWS_ENDPOINT_URL_S3"), os.Getenv("AWS_ENDPOINT_URL")),
		Region:      cmp.Or(os.Getenv("AWS_REGION"), os.Getenv("AWS_DEFAULT_REGION")),
		Credentials: keys,
	}, nil
}

func splitS3(location string) (bucket, prefix string, err error) {
	bucket, prefix, _ = strings.Cut(strings.TrimPrefix(location, s3Scheme), "/")
	if err := s3utils.CheckValidBucketName(bucket); err != nil {
		return "", "", fmt.Errorf("%s: %w", location, err)
	}
	if prefix = strings.Trim(prefix, "/"); prefix == "" {
		return bucket, "", nil
	}
	for part := range strings.SplitSeq(prefix, "/") {
		if part == "" || part == "." || part == ".." {
			return "", "", fmt.Errorf("%s: no part of the prefix may be empty, . or .. ", location)
		}
	}
	return bucket, prefix + "/", nil
}

// NewS3 returns the store at s3://bucket/prefix.
func NewS3(location string, config S3Config) (*S3, error) {
	bucket, prefix, err := splitS3(location)
	if err != nil {
		return nil, err
	}
	config.Region = cmp.Or(config.Region, "us-east-1")
	config.Patience, config.Stall = cmp.Or(config.Patience, 30*time.Second), cmp.Or(config.Stall, 20*time.Second)
	base, err := url.Parse(cmp.Or(config.Endpoint, "https://s3."+config.Region+".amazonaws.com"))
	if err != nil || base.Host == "" || base.Scheme != "http" && base.Scheme != "https" {
		return nil, fmt.Errorf("the S3 endpoint %q is not a URL such as https://s3.example.com", config.Endpoint)
	}
	// Amazon's certificates do not cover a bucket with a dot in the host's name.
	if config.Endpoint == "" && !strings.Contains(bucket, ".") {
		base.Host = bucket + "." + base.Host
	} else {
		base.Path = strings.TrimRight(base.Path, "/") + "/" + bucket
	}
	return &S3{config: config, base: *base, prefix: prefix, transport: &http.Transport{
		Proxy: http.ProxyFromEnvironment, MaxIdleConnsPerHost: 128, IdleConnTimeout: time.Minute,
		DisableCompression: true, WriteBufferSize: 64 << 10, MaxResponseHeaderBytes: 1 << 20,
	}}, nil
}
