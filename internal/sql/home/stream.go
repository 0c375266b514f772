package home

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/cloakroom/cloakroom/internal/sql/install"
)

const (
	// senderTimeout has PostgreSQL drop the slot of a home that is stuck.
	senderTimeout = "10s"
	// creationTimeout ends a new slot's wait for an open writer, as it keeps WAL meanwhile.
	creationTimeout = "1min"
	reportInterval  = time.Second
	// A row beyond maxMessage ends the stream, and so the epoch.
	maxMessage = 64 << 20
	maxPending = 1 << 18
)

// stream reads a temporary slot, which holds no WAL once its connection is gone.
type stream struct {
	conn    *pgconn.PgConn
	slot    string
	decoder decoder
	moved   chan struct{}
	ended   chan struct{}
	failure error // set before ended is closed

	mu      sync.Mutex
	reached pglogrepl.LSN
	pending []*commit
}

func openStream(ctx context.Context, database *pgx.ConnConfig) (*stream, error) {
	config := install.OwnSession(database).Config
	config.RuntimeParams["replication"] = "database"
	config.RuntimeParams["wal_sender_timeout"] = senderTimeout
	config.RuntimeParams["lock_timeout"] = creationTimeout
	conn, err := pgconn.ConnectConfig(ctx, &config)
	if err != nil {
		return nil, err
	}
	conn.Frontend().SetMaxBodyLen(maxMessage)
	s := &stream{conn: conn, moved: make(chan struct{}, 1), ended: make(chan struct{})}
	s.decoder.relations = map[uint32]*pglogrepl.RelationMessage{}
	if err := s.start(ctx); err != nil {
		hangUp(conn)
		return nil, fmt.Errorf("cannot start replication: %w", err)
	}
	go func() {
		defer close(s.ended)
		s.failure = s.read()
	}()
	return s, nil
}

func (s *stream) start(ctx context.Context) error {
	s.slot = fmt.Sprintf("cloakroom_%016x", rand.Uint64())
	slot, err := pglogrepl.CreateReplicationSlot(ctx, s.conn, s.slot, "pgoutput",
		pglogrepl.CreateReplicationSlotOptions{Temporary: true, SnapshotAction: "NOEXPORT_SNAPSHOT"})
	if err != nil {
		return err
	}
	if s.reached, err = pglogrepl.ParseLSN(slot.ConsistentPoint); err != nil {
		return err
	}
	return pglogrepl.StartReplication(ctx, s.conn, s.slot, s.reached, pglogrepl.StartReplicationOptions{
		PluginArgs: []string{"proto_version '1'", "publication_names 'cloakroom'", "messages 'true'"},
	})
}

func (s *stream) close() {
	_ = s.conn.Conn().Close() // ends the reader, which owns the connection
	<-s.ended
	hangUp(s.conn)
}

func (s *stream) read() error {
	var reported time.Time
	for {
		message, err := s.conn.ReceiveMessage(context.Background())
		if err != nil {
			return err
		}
		replyWanted := false
		switch message := message.(type) {
		case *pgproto3.ErrorResponse:
			return pgconn.ErrorResponseToPgError(message)
		case *pgproto3.CopyDone, *pgproto3.CommandComplete:
			return errors.New("the server ended it")
		case *pgproto3.CopyData:
			if replyWanted, err = s.receive(message.Data); err != nil {
				return err
			}
		}
		// Nothing is ever read twice, so all that has arrived can be let go.
		if replyWanted || time.Since(reported) > reportInterval {
			reported = time.Now()
			status := pglogrepl.StandbyStatusUpdate{WALWritePosition: s.reached}
			if err := pglogrepl.SendStandbyStatusUpdate(context.Background(), s.conn, status); err != nil {
				return err
			}
		}
	}
}

func (s *stream) receive(data []byte) (replyWanted bool, err error) {
	if len(data) == 0 {
		return false, errors.New("a message is empty")
	}
	if data[0] == pglogrepl.PrimaryKeepaliveMessageByteID {
		keepalive, err := pglogrepl.ParsePrimaryKeepaliveMessage(data[1:])
		if err != nil {
			return false, err
		}
		return keepalive.ReplyRequested, s.advance(keepalive.ServerWALEnd, nil)
	}
	record, err := pglogrepl.ParseXLogData(data[1:])
	if err != nil {
		return false, err
	}
	finished, err := s.decoder.decode(record.WALData)
	if finished == nil {
		return false, err
	}
	return false, s.advance(finished.end, finished)
}

func (s *stream) advance(to pglogrepl.LSN, finished *commit) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if finished != nil && (finished.ddl || len(finished.tables) > 0) {
		if len(s.pending) == maxPending {
			return errors.New("too many commits are not yet visible")
		}
		s.pending = append(s.pending, finished)
	}
	s.reached = max(s.reached, to)
	select {
	case s.moved <- struct{}{}:
	default:
	}
	return nil
}

// takeVisible returns the commits that a view sees, once all of them have arrived.
// Others stay: one that waits for a standby is streamed long before it is visible.
func (s *stream) takeVisible(ctx context.Context, v view) (visible []*commit, err error) {
	for !s.hasReached(v.walEnd) {
		select {
		case <-s.moved:
		case <-s.ended:
			return nil, s.failure
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pending = slices.DeleteFunc(s.pending, func(c *commit) bool {
		if !v.sees(c.xid) {
			return false
		}
		visible = append(visible, c)
		s.decoder.held.Add(-c.size)
		return true
	})
	return visible, nil
}

func (s *stream) hasReached(lsn pglogrepl.LSN) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.reached >= lsn
}
