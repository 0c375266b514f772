package homelink

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/cloakroom/cloakroom/internal/sql/lookaside"
	"github.com/cloakroom/cloakroom/internal/sql/usage"
)

// maxPageBytes leaves room in a NATS message for the entry that goes past it.
const maxPageBytes = 192 << 10

var errNoUsage = errors.New("home does not count hits by template; upgrade it")

// accountant is a home that keeps the gateways' figures.
type accountant interface {
	usage.Sink
	Usage() []usage.Entry
}

type usagePage struct {
	Entries []usage.Entry
	More    bool
}

func answerUsage(ctx context.Context, home lookaside.Home, asked request) (*usagePage, error) {
	keeper, ok := home.(accountant)
	switch {
	case !ok:
		return nil, errNoUsage
	case asked.Report != nil:
		return nil, keeper.Report(ctx, *asked.Report)
	}
	all, page, size := keeper.Usage(), new(usagePage), 0
	for _, entry := range all[min(max(*asked.UsageFrom, 0), len(all)):] {
		if page.More = size > maxPageBytes; page.More {
			break
		}
		text, _ := json.Marshal(entry) // plain data cannot fail
		page.Entries, size = append(page.Entries, entry), size+len(text)
	}
	return page, nil
}

// Report gives home a gateway's figures.
func (c *Client) Report(ctx context.Context, report usage.Report) error {
	_, err := c.ask(ctx, request{Report: &report})
	return err
}

// Templates asks home for the live templates, the busiest first. If they fill
// several pages, one that changes its rank meanwhile may be missed.
func (c *Client) Templates(ctx context.Context) (all []usage.Entry, err error) {
	listed := map[string]bool{}
	for from, more := 0, true; more; {
		answer, err := c.ask(ctx, request{UsageFrom: &from})
		if err != nil {
			return nil, err
		} else if answer.Usage == nil {
			return nil, errNoUsage
		}
		for _, entry := range answer.Usage.Entries {
			if !listed[entry.Name()] {
				all, listed[entry.Name()] = append(all, entry), true
			}
		}
		from, more = from+len(answer.Usage.Entries), answer.Usage.More
	}
	return all, nil
}
