package driver

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/cloakroom/cloakroom/internal/bench/workload"
)

const maxStatsSize = 1 << 20

// Stats returns those of a server's statistics that are whole numbers.
func Stats(ctx context.Context, addr string) (map[string]uint64, error) {
	conn, err := dial(ctx, addr)
	if err != nil {
		return nil, err
	}
	defer func() { _ = conn.Close() }()
	if err := conn.SetDeadline(time.Now().Add(defaultTimeout)); err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()

	if _, err := io.WriteString(conn, "stats\r\n"); err != nil {
		return nil, cmp.Or(ctx.Err(), err)
	}
	stats := make(map[string]uint64)
	lines := bufio.NewScanner(io.LimitReader(conn, maxStatsSize))
	for lines.Scan() {
		if lines.Text() == "END" {
			return stats, nil
		}
		stat, ok := strings.CutPrefix(lines.Text(), "STAT ")
		if !ok {
			return nil, fmt.Errorf("%s: %w to stats: %.80q", addr, workload.ErrWrongReply, lines.Text())
		}
		name, value, _ := strings.Cut(stat, " ")
		if number, err := strconv.ParseUint(value, 10, 64); err == nil {
			stats[name] = number
		}
	}
	return nil, fmt.Errorf("%s: stats: %w", addr, cmp.Or(ctx.Err(), lines.Err(), io.ErrUnexpectedEOF))
}
