package scanclient

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/cloakroom/cloakroom/internal/cache/store"
)

// Scan visits the keys in r, in order, a page at a time. If the server meets
// tampering, the error is integrity.ErrTampered.
func Scan(ctx context.Context, target Target, r store.Range, visit func(key []byte) error) error {
	conn, err := target.dial(ctx)
	if err != nil {
		return fmt.Errorf("cannot reach %s: %w", target.Address, err)
	}
	defer conn.Close() //nolint:errcheck // all has been read
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	c := &client{conn: conn, reader: bufio.NewReader(conn)}

	if target.User != "" {
		var asks bool
		if asks, err = c.asksForCredentials(); asks {
			err = c.logIn(target.User, target.Password)
		}
	}
	for more := true; more && err == nil; more = r.From != nil {
		r.From, err = c.page(r, visit)
	}
	if err != nil {
		return cmp.Or(context.Cause(ctx), err)
	}
	return nil
}

func (c *client) page(r store.Range, visit func(key []byte) error) (next []byte, err error) {
	if err := c.send("scan %d %s %s\r\n", store.MaxScan, encodeBound(r.From), encodeBound(r.To)); err != nil {
		return nil, err
	}
	for {
		line, err := c.line()
		if err != nil || line == "END" {
			return next, err
		}
		label, encoded, _ := strings.Cut(line, " ")
		key, err := base64.StdEncoding.DecodeString(encoded)
		switch {
		case err != nil || (label != "KEY" && label != "NEXT"):
			return nil, refusal(line)
		case label == "KEY":
			if err := visit(key); err != nil {
				return nil, err
			}
		case bytes.Compare(key, r.From) <= 0:
			return nil, errors.New("the server's pages do not advance")
		default:
			next = key
		}
	}
}

func encodeBound(bound []byte) string { return cmp.Or(base64.StdEncoding.EncodeToString(bound), "-") }

// Escape makes a key safe for one line of a terminal. A backslash is doubled, and
// each byte that is not part of printable UTF-8 becomes \xHH.
func Escape(key []byte) string {
	var text []byte
	for len(key) > 0 {
		switch r, size := utf8.DecodeRune(key); {
		case r == '\\':
			text, key = append(text, `\\`...), key[1:]
		case r == utf8.RuneError || !unicode.IsPrint(r):
			text, key = fmt.Appendf(text, `\x%02x`, key[0]), key[1:]
		default:
			text, key = append(text, key[:size]...), key[size:]
		}
	}
	return string(text)
}
