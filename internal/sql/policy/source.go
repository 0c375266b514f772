package policy

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/cloakroom/cloakroom/internal/textfile"
)

const (
	pollInterval = 500 * time.Millisecond
	pollTimeout  = 5 * time.Second
)

// fallback is in force while the file cannot be used: a slow cache can be mended
// afterwards, and a leak cannot.
var fallback = &Policy{name: "the fallback policy", text: noClues, blind: true, lines: []line{{setting: setting{level: Nothing}}}}

// Source keeps a policy current with its file, the database and the observed
// frequencies. It is safe for concurrent use. A nil one has the default policy.
type Source struct {
	path    string
	connect func(context.Context) (*pgx.Conn, error)
	current atomic.Pointer[Policy]

	// Only Run uses these.
	conn     *pgx.Conn
	parsed   *Policy
	lastRead string
	learned  time.Time

	mu      sync.Mutex
	problem error
	rules   *Rules
	tallies map[columnID]*tally
}

// Load reads a policy file.
func Load(path string) (*Policy, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, &MistakeError{err}
	}
	return Parse(path, text)
}

// Open fails for a mistake in the file. If the database is down, the names in the
// file are checked once it is back.
func Open(ctx context.Context, path string, connect func(context.Context) (*pgx.Conn, error)) (*Source, error) {
	p, err := Load(path)
	if err != nil {
		return nil, err
	}
	s := &Source{path: path, connect: connect, parsed: p, lastRead: p.text, tallies: map[columnID]*tally{}}
	s.current.Store(p)
	defer s.hangUp()
	if s.rules, err = s.bind(ctx, p); errors.As(err, new(*MistakeError)) {
		return nil, err
	}
	return s, nil
}

// Current returns the policy in force. Each new pointer must begin an epoch.
func (s *Source) Current() *Policy {
	if s == nil {
		return nil
	}
	return s.current.Load()
}

// Health says why the file is not in force.
func (s *Source) Health() error {
	if s == nil {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.problem
}

// Run follows the file until ctx ends.
func (s *Source) Run(ctx context.Context) {
	defer s.hangUp()
	ticker := time.NewTicker(pollInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			s.poll(ctx)
		}
	}
}

func (s *Source) poll(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, pollTimeout)
	defer cancel()
	text, err := textfile.Read(s.path)
	// A file that is half written may lack a rule, so it has to read the same twice.
	if settled := text == s.lastRead; !settled {
		s.lastRead = text
		return
	}
	p := s.parsed
	if err == nil && text != p.text {
		p, err = Parse(s.path, text)
	}
	if err != nil {
		s.refuse(err)
		return
	}
	rules, err := s.bind(ctx, p)
	if errors.As(err, new(*MistakeError)) {
		s.refuse(err)
		return
	}
	// If the database did not answer, Apply still checks the names for each plan.
	if err == nil || p != s.parsed {
		s.adopt(p, rules)
	}
	if err == nil {
		s.learn(ctx)
	}
}

func (s *Source) refuse(problem error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.problem == nil || s.problem.Error() != problem.Error() {
		slog.Error("the policy cannot be used; until it is mended the edge gets no clues, and every write empties the cache", "error", problem)
	}
	s.problem, s.rules = problem, nil
	s.current.Store(fallback)
}

func (s *Source) adopt(p *Policy, rules *Rules) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if p != s.parsed || s.problem != nil {
		slog.Info("a new policy is in force", "file", s.path)
		s.learned = time.Time{}
	}
	s.parsed, s.rules, s.problem = p, rules, nil
	s.current.Store(p)
}

func (s *Source) bind(ctx context.Context, p *Policy) (_ *Rules, err error) {
	if s.conn == nil || s.conn.IsClosed() {
		if s.conn, err = s.connect(ctx); err != nil {
			return nil, err
		}
	}
	return p.Bind(ctx, s.conn)
}

func (s *Source) hangUp() {
	if s.conn != nil {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_ = s.conn.Close(ctx) // the socket is closed either way
	}
}
