package home

import (
	"context"
	"errors"
	"time"
)

const retentionInterval = time.Second

// A slot keeps all WAL since the oldest open writer began, however well it is read.
const retainsTooMuchSQL = `
SELECT EXISTS (SELECT FROM pg_replication_slots WHERE slot_name = $1
	AND pg_current_wal_lsn() - restart_lsn > 2 * pg_size_bytes(current_setting('max_wal_size'))::numeric)`

var errRetention = errors.New("its slot keeps over twice max_wal_size of WAL; look for a transaction that has written and is still open")

// checkRetention gives the slot up before it can fill the server's disk.
func (f *follower) checkRetention(ctx context.Context) error {
	if time.Since(f.retentionChecked) < retentionInterval {
		return nil
	}
	f.retentionChecked = time.Now()
	var tooMuch bool
	if err := f.conn.QueryRow(ctx, retainsTooMuchSQL, f.stream.slot).Scan(&tooMuch); err != nil || !tooMuch {
		return err
	}
	return errRetention
}
