package seal

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
)

// A key leaves this package only through this file, and only for trusted state. Both
// forms are in users' hands, so neither may change:
//
//	a file of its own   "cloakroom key 1\n" | secret | SHA-256 of both   (sql)
//	a field of a record the secret in hexadecimal                        (fs)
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
		if key := keyOf(data[len(keyFileHeader):]); bytes.Equal(data, keyFile(key)) {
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

// Export spells the key as a field.
func (k Key) Export() string { return hex.EncodeToString(k.secret[:]) }

// ImportKey undoes Export.
func ImportKey(text string) (Key, error) {
	secret, err := hex.DecodeString(text)
	if err != nil || len(secret) != len(Key{}.secret) {
		return Key{}, errors.New("a key is 64 hexadecimal digits")
	}
	return keyOf(secret), nil
}
