package bus

import (
	"errors"
	"log/slog"
	"net"
	"net/url"
	"strings"
	"sync"
	"time"
)

const (
	troubleInterval = 30 * time.Second
	// maxTroubles bounds the lines of one interval.
	maxTroubles = 8
)

// troubles logs what goes wrong with a connection, without secrets and without
// letting a peer flood the log.
type troubles struct {
	log     *slog.Logger
	secrets []string

	mu    sync.Mutex
	since time.Time
	told  map[string]bool
}

func (t *troubles) report(message string, cause error) {
	text := t.describe(cause)
	t.mu.Lock()
	defer t.mu.Unlock()
	if time.Since(t.since) > troubleInterval {
		t.since, t.told = time.Now(), map[string]bool{}
	}
	if !t.told[text] && len(t.told) < maxTroubles {
		t.told[text] = true
		t.log.Warn(message, "error", text)
	}
}

// describe leaves addresses out: a password with a comma or a slash in it makes a
// URL whose host is a part of that password.
func (t *troubles) describe(cause error) string {
	if _, ok := errors.AsType[*net.DNSError](cause); ok {
		return "the server's name does not resolve"
	}
	if failure, ok := errors.AsType[*net.AddrError](cause); ok {
		return failure.Err
	}
	if failure, ok := errors.AsType[*net.OpError](cause); ok {
		cause = failure.Err
	}
	text := cause.Error()
	for _, secret := range t.secrets {
		if secret != "" { // the client puts some of the server's words in lower case
			text = strings.NewReplacer(secret, "***", strings.ToLower(secret), "***").Replace(text)
		}
	}
	return text
}

func secretsOfURL(list string) (secrets []string) {
	for server := range strings.SplitSeq(list, ",") {
		if server = strings.TrimSpace(server); !strings.Contains(server, "://") {
			server = "nats://" + server
		}
		if parsed, err := url.Parse(server); err == nil && parsed.User != nil {
			secret, hasPassword := parsed.User.Password()
			if !hasPassword {
				secret = parsed.User.Username() // a token
			}
			secrets = append(secrets, secret)
		}
	}
	return secrets
}
