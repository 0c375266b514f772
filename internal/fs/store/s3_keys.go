package store

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/minio/minio-go/v7/pkg/credentials"
	"gopkg.in/ini.v1"

	"github.com/cloakroom/cloakroom/internal/textfile"
)

// s3Keys looks where AWS's own tools do, but never asks an instance's metadata.
func s3Keys() (*credentials.Credentials, error) {
	chain := credentials.NewChainCredentials([]credentials.Provider{&credentials.EnvAWS{}, &credentials.FileAWSCredentials{}})
	if keys, err := chain.GetWithContext(nil); err == nil && keys.AccessKeyID != "" {
		return chain, nil
	}
	home, _ := os.UserHomeDir() // without one, there is no such file
	path := cmp.Or(os.Getenv("AWS_SHARED_CREDENTIALS_FILE"), filepath.Join("/", home, ".aws", "credentials"))
	return s3KeysInTypedFile(path, cmp.Or(os.Getenv("AWS_PROFILE"), "default"))
}

// s3KeysInTypedFile takes the encodings, line ends and capitals that the library does not.
func s3KeysInTypedFile(path, profile string) (*credentials.Credentials, error) {
	text, err := textfile.Read(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("cannot read the S3 credentials: %w", err)
	}
	file, err := ini.LoadSources(ini.LoadOptions{InsensitiveKeys: true}, []byte(text))
	if err != nil { // which may quote a secret
		return nil, fmt.Errorf("cannot read the S3 credentials: a line of %s is neither [PROFILE] nor NAME = VALUE", path)
	}
	value := func(name string) string { return file.Section(profile).Key(name).String() }
	id, secret := value("aws_access_key_id"), value("aws_secret_access_key")
	if id == "" || secret == "" {
		return nil, fmt.Errorf("there are no S3 credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or put both under [%s] in %s", profile, path)
	}
	return credentials.NewStaticV4(id, secret, value("aws_session_token")), nil
}
