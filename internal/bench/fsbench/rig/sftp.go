package rig

import (
	"crypto/ed25519"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"regexp"

	"golang.org/x/crypto/ssh"
)

// NewKey writes a private key to path and its public half to path.pub.
func NewKey(path string) (ssh.Signer, error) {
	_, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	block, err := ssh.MarshalPrivateKey(private, "")
	if err != nil {
		return nil, err
	}
	signer, err := ssh.NewSignerFromKey(private)
	if err != nil {
		return nil, err
	}
	return signer, errors.Join(os.WriteFile(path, pem.EncodeToMemory(block), 0o600),
		os.WriteFile(path+".pub", ssh.MarshalAuthorizedKey(signer.PublicKey()), 0o600))
}

var sftpInLog = regexp.MustCompile(` sftp=(\S+) .*host_key="([^"]+)"`)

// SFTP returns the address and the host key that a portal has logged.
func (m *Mount) SFTP() (address string, hostKey ssh.PublicKey, err error) {
	found := sftpInLog.FindStringSubmatch(m.Log())
	if found == nil {
		return "", nil, fmt.Errorf("the portal does not serve SFTP: %s", m.Log())
	}
	hostKey, _, _, _, err = ssh.ParseAuthorizedKey([]byte(found[2]))
	return found[1], hostKey, err
}
