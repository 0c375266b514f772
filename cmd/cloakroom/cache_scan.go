//go:build linux

package main

import (
	"bufio"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/cloakroom/cloakroom/internal/cache/certs"
	"github.com/cloakroom/cloakroom/internal/cache/scanclient"
	"github.com/cloakroom/cloakroom/internal/cache/store"
	"github.com/cloakroom/cloakroom/internal/textfile"
)

const passwordVariable = "CLOAKROOM_PASSWORD"

type scanFlags struct {
	server, prefix, from, to, user, passwordFile string
	tls                                          bool
	files                                        certs.Files
}

func newCacheScanCommand() *cobra.Command {
	var s scanFlags
	command := &cobra.Command{
		Use:   "scan",
		Short: "List a server's keys in order",
		Long: `List a server's keys in byte order, one a line. The server needs --index tree.

A backslash is printed as \\, and a byte that is not printable as \xHH.`,
		Example: `  cloakroom cache scan --prefix user:
  cloakroom cache scan --server /run/cache.sock --from a --to n`,
		RunE: func(c *cobra.Command, _ []string) error { return s.run(c) },
	}
	f := command.Flags()
	f.SortFlags = false
	f.StringVar(&s.server, "server", "127.0.0.1:11211", "the server's `address`: a port, HOST:PORT, or a socket's path")
	f.StringVar(&s.prefix, "prefix", "", "only keys that start with this `text`")
	f.StringVar(&s.from, "from", "", "start at this `key`")
	f.StringVar(&s.to, "to", "", "stop before this `key`")
	f.StringVar(&s.user, "user", "", "authenticate under this `name`")
	f.StringVar(&s.passwordFile, "password-file", "", "read the password from this `file`, instead of $"+passwordVariable)
	f.BoolVar(&s.tls, "tls", false, "speak TLS; the --tls-* flags imply it")
	f.StringVar(&s.files.CA, "tls-ca", "", "trust the authorities in this PEM `file`, instead of the system's")
	f.StringVar(&s.files.Chain, "tls-cert", "", "present the client certificate in this PEM `file`")
	f.StringVar(&s.files.Key, "tls-key", "", "the `file` of its key, if that is apart")
	return command
}

func (s *scanFlags) run(c *cobra.Command) error {
	keys, err := s.keyRange()
	if err != nil {
		return err
	}
	target := scanclient.Target{Address: s.server, User: s.user}
	if target.Password, err = s.password(); err != nil {
		return err
	}
	if s.files.Key != "" && s.files.Chain == "" {
		return usageErrorf("--tls-key needs --tls-cert")
	}
	if s.tls || s.files != (certs.Files{}) {
		if target.TLS, err = s.files.Client(); err != nil {
			return err
		}
	}
	out := bufio.NewWriter(c.OutOrStdout())
	err = scanclient.Scan(c.Context(), target, keys, func(key []byte) error {
		_, err := fmt.Fprintln(out, scanclient.Escape(key))
		return err
	})
	return errors.Join(err, out.Flush())
}

func (s *scanFlags) keyRange() (store.Range, error) {
	switch {
	case max(len(s.prefix), len(s.from), len(s.to)) > store.MaxKeySize:
		return store.Range{}, usageErrorf("--prefix, --from and --to take at most %d bytes, as a key does", store.MaxKeySize)
	case s.prefix != "" && s.from+s.to != "":
		return store.Range{}, usageErrorf("--prefix goes with neither --from nor --to")
	case s.to != "" && s.from > s.to:
		return store.Range{}, usageErrorf("--from comes after --to, in byte order")
	case s.prefix != "":
		return store.PrefixRange([]byte(s.prefix)), nil
	default:
		return store.Range{From: []byte(s.from), To: []byte(s.to)}, nil
	}
}

func (s *scanFlags) password() (string, error) {
	switch password := os.Getenv(passwordVariable); {
	case s.user == "" && s.passwordFile != "":
		return "", usageErrorf("--password-file needs --user")
	case s.user != "" && s.passwordFile == "" && password == "":
		return "", usageErrorf("--user needs a password, from --password-file or $%s", passwordVariable)
	case s.passwordFile == "":
		return password, nil
	}
	return textfile.Password(s.passwordFile)
}
