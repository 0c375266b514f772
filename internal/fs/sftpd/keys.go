package sftpd

import (
	"crypto/rsa"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"

	"golang.org/x/crypto/ssh"

	"github.com/cloakroom/cloakroom/internal/textfile"
)

const leastRSABits = 2048

// grant is what a key may do.
type grant struct {
	folder   string
	readOnly bool
	from     string // addresses and networks with commas between, or empty for any
}

// Keys is an authorized_keys file, which may be edited while it is in use.
type Keys struct {
	path string

	mu     sync.Mutex
	lines  []textfile.Line
	grants map[string]grant // by fingerprint
}

// ReadKeys fails unless it understands all of the file, and finds a key there.
func ReadKeys(path string) (*Keys, error) {
	k := &Keys{path: path}
	grants, err := k.current()
	if err == nil && len(grants) == 0 {
		err = fmt.Errorf("%s has no public key", path)
	}
	return k, err
}

func (k *Keys) current() (map[string]grant, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if info, err := os.Stat(k.path); err != nil {
		return nil, fmt.Errorf("cannot read the authorized keys: %w", err)
	} else if !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a regular file", k.path)
	} else if info.Mode()&0o002 != 0 {
		return nil, fmt.Errorf("anyone may add a key to %s; mend that with chmod o-w", k.path)
	}
	lines, err := textfile.Lines(k.path)
	if err != nil {
		return nil, err
	} else if slices.Equal(lines, k.lines) {
		return k.grants, nil
	}
	grants := map[string]grant{}
	for _, line := range lines {
		if strings.HasPrefix(line.Text, "#") {
			continue
		}
		fingerprint, g, err := parseLine(line.Text)
		if earlier, repeated := grants[fingerprint]; err == nil && repeated && earlier != g {
			err = errors.New("an earlier line has the same key with other options")
		}
		if err != nil {
			return nil, fmt.Errorf("%s, line %d: %w", k.path, line.Number, err)
		}
		grants[fingerprint] = g
	}
	k.lines, k.grants = lines, grants
	return grants, nil
}

func parseLine(line string) (fingerprint string, g grant, err error) {
	key, comment, options, _, err := ssh.ParseAuthorizedKey([]byte(line))
	if err != nil { // its text may quote a private key
		return "", g, errors.New("expected [OPTIONS] TYPE KEY [COMMENT], as in a .pub file, with no blank between options")
	}
	if err := checkKey(key); err != nil {
		return "", g, err
	}
	for word := range strings.FieldsFuncSeq(strings.ToLower(comment), func(r rune) bool { return strings.ContainsRune(" \t,", r) }) {
		if word == "read-only" || strings.HasPrefix(word, "folder=") || strings.HasPrefix(word, "from=") {
			return "", g, errors.New("an option after the key would be taken for a comment; put it first")
		}
	}
	for _, option := range options {
		if err := g.apply(option); err != nil {
			return "", g, err
		}
	}
	return ssh.FingerprintSHA256(key), g, nil
}

func checkKey(key ssh.PublicKey) error {
	if key.Type() == ssh.KeyAlgoRSA {
		if key.(ssh.CryptoPublicKey).CryptoPublicKey().(*rsa.PublicKey).N.BitLen() < leastRSABits {
			return fmt.Errorf("an RSA key needs at least %d bits", leastRSABits)
		}
	} else if !slices.Contains(ssh.SupportedAlgorithms().PublicKeyAuths, key.Type()) {
		return fmt.Errorf("keys of the type %s are not supported", key.Type())
	}
	return nil
}

// alwaysSo are OpenSSH's options that forbid what is never offered here.
var alwaysSo = []string{"restrict", "no-pty", "no-port-forwarding", "no-agent-forwarding", "no-x11-forwarding", "no-user-rc"}

func (g *grant) apply(option string) (err error) {
	name, quoted, hasValue := strings.Cut(option, "=")
	switch name = strings.ToLower(name); {
	case !hasValue && slices.Contains(alwaysSo, name):
	case !hasValue && name == "read-only":
		g.readOnly = true
	case name == "folder":
		if err = setOnce(&g.folder, name, quoted); err == nil {
			err = checkFolder(g.folder)
		}
	case name == "from":
		if err = setOnce(&g.from, name, quoted); err == nil {
			err = checkNetworks(g.from)
		}
	default:
		err = fmt.Errorf(`the option %.40q is not supported; there are folder="PATH", read-only and from="NETWORK,..."`, name)
	}
	return err
}

func setOnce(value *string, name, quoted string) error {
	inner, opened := strings.CutPrefix(quoted, `"`)
	inner, closed := strings.CutSuffix(inner, `"`)
	if *value != "" {
		return fmt.Errorf("%s is given twice", name)
	} else if !opened || !closed || inner == "" || strings.Contains(strings.ReplaceAll(inner, `\"`, ""), `"`) {
		return fmt.Errorf(`%s needs a value in straight double quotes, as in %[1]s="..."`, name)
	}
	*value = strings.ReplaceAll(inner, `\"`, `"`)
	return nil
}

func checkFolder(folder string) error {
	if names := strings.Split(folder, "/"); slices.Contains(names, "..") || slices.Contains(names, ".") {
		return errors.New(`folder is a path from the volume's top, without "." or ".."`)
	}
	return nil
}

func checkNetworks(list string) error {
	for item := range strings.SplitSeq(list, ",") {
		_, notNetwork := netip.ParsePrefix(item)
		if _, notAddress := netip.ParseAddr(item); notNetwork != nil && notAddress != nil {
			return fmt.Errorf("from takes addresses and networks such as 10.0.0.0/8, not %.40q", item)
		}
	}
	return nil
}
