package seal

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"io"
)

const (
	keyFileHeader = "cloakroom key 1\n"
	keyFileSize   = len(keyFileHeader) + len(Key{}.secret) + sha256.Size
)

// WriteKeyFile writes a key in the clear, with a checksum.
func WriteKeyFile(w io.Writer, key Key) error {
	_, err := w.Write(keyFile(key))
	return err
}

// ReadKeyFile undoes WriteKeyFile.
func ReadKeyFile(r io.Reader) (Key, error) {
	data, err := io.ReadAll(io.LimitReader(r, int64(keyFileSize)+1))
	if err != nil {
		return Key{}, err
	}
	if len(data) == keyFileSize {
		if key := (Key{secret: [32]byte(data[len(keyFileHeader):])}); bytes.Equal(data, keyFile(key)) {
			return key, nil
		}
	}
	return Key{}, errors.New("it is damaged, or not a key file of this version")
}

func keyFile(key Key) []byte {
	data := append([]byte(keyFileHeader), key.secret[:]...)
	sum := sha256.Sum256(data)
	return append(data, sum[:]...)
}
