package bus

import (
	"context"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/cloakroom/cloakroom/internal/sql/clue"
)

func TestANameStaysVacantForALeaseBetweenHolders(t *testing.T) {
	random, r, now := rand.New(rand.NewPCG(1, 1)), roster{}, time.Unix(0, 0)
	instances, alive := []string{"a", "b", "c"}, map[string]bool{}
	var (
		holder    string
		named     time.Time
		handovers int
	)
	for range 100_000 {
		now = now.Add(time.Duration(random.Int64N(int64(claimInterval / 2))))
		instance := instances[random.IntN(len(instances))]
		if random.IntN(30) == 0 {
			alive[instance] = !alive[instance]
		}
		if random.IntN(5000) == 0 {
			now = now.Add(forgetAfter)
		}
		if alive[instance] {
			r.claim("east", instance, now)
		}
		header := nats.Header{homeHeader: {"home"}, edgeHeader: r.announce(now)}
		for _, instance := range instances {
			if !standingIn(header, "east", instance).named {
				continue
			}
			if instance != holder {
				if handovers++; now.Sub(named) < clue.Lease {
					t.Fatalf("%s was named %v after %s", instance, now.Sub(named), holder)
				}
			}
			holder, named = instance, now
		}
	}
	if handovers < 100 {
		t.Errorf("only %d handovers", handovers)
	}
}

func TestTheRosterIsBoundedAndForgets(t *testing.T) {
	r, now := roster{}, time.Now()
	for i := range 2 * maxEdges {
		r.claim(fmt.Sprint(i), "a", now)
	}
	if lines := r.announce(now); len(lines) != maxEdges {
		t.Errorf("%d names", len(lines))
	}
	if r.announce(now.Add(2 * forgetAfter)); len(r) > 0 {
		t.Errorf("%d names are left", len(r))
	}
}

func TestOfTwoEdgesWithOneNameOneServes(t *testing.T) {
	n := newNetwork(t)
	home, gateway := n.home("shop", 1), Edge{n.connect("shop", "east")}
	first, second := n.edge("shop", "east"), n.edge("shop", "east")
	eventually(t, "both know of the other", func() bool {
		return first.standing.Load().shared && second.standing.Load().shared && first.Standby() != second.Standby()
	})
	if first.Standby() {
		first, second = second, first
	}
	position := home.next()
	eventually(t, "the name is served", reaches(gateway, position))
	if reaches(second.edge, position)() {
		t.Error("both follow the feed")
	}
	if works(gateway.Suspend) {
		t.Error("one vouched for both")
	}
	eventually(t, "a miss", func() bool { return gateway.Lookup(clue.Lookup{Least: position}).Outcome == clue.Miss })
	first.conn.Close()
	eventually(t, "the second takes over", reaches(second.edge, home.next()))
	eventually(t, "it can be suspended", func() bool { return works(gateway.Suspend) })
}

func TestOfTwoHomesOneSpeaks(t *testing.T) {
	n := newNetwork(t)
	first, gateway := n.home("shop", 1), n.connect("shop", "")
	eventually(t, "the first speaks", first.speaks)
	watcher := n.plain()
	feed, replies := n.listen(watcher, gateway.feed()), n.listen(watcher, gateway.inbox()+".>")
	second := n.home("shop", 2)
	eventually(t, "the second stands by", second.Standby)
	for end := time.Now().Add(clue.Lease * 3 / 2); time.Now().Before(end); {
		works(func(ctx context.Context) error { _, err := gateway.AskHome(ctx, nil); return err })
		batch, err := feed.NextMsg(patience)
		must(t, err)
		reply, err := replies.NextMsg(patience)
		must(t, err)
		if batch.Header.Get(homeHeader) != first.instance || reply.Data[0] != 1 {
			t.Fatal("the second home spoke")
		}
	}
	first.conn.Close()
	eventually(t, "the second takes over", func() bool { return second.speaks() && !second.Standby() })
}

func TestOfTwoHomesThatBothSpeakTheYoungerGivesWay(t *testing.T) {
	conn := newNetwork(t).connect("", "")
	for other, givesWay := range map[string]bool{"": true, "1": true, "2": false, "3": false} {
		h := &Home{conn: conn, instance: "2", spoke: time.Now().Add(time.Hour)}
		if h.overhear(&nats.Msg{Header: nats.Header{homeHeader: {other}}}); h.speaks() == givesWay {
			t.Errorf("on hearing %q, it speaks: %v", other, h.speaks())
		}
	}
}

// The subjects are spelt out, as roles that know of no names have them.
func TestTheDefaultNamesKeepTheFirstProtocol(t *testing.T) {
	n := newNetwork(t)
	old, position := n.plain(), clue.Position{Epoch: 1, Seq: 1}
	ask := func(subject string, data []byte) []byte {
		reply, err := old.Request("cloakroom.sql.1."+subject, data, patience)
		must(t, err)
		return reply.Data
	}
	tenant := n.edge("", "")
	must(t, old.Publish("cloakroom.sql.1.feed", clue.Batch{Position: position}.Encode()))
	ask("edge.await", position.Append(nil))
	must(t, old.Publish("cloakroom.sql.1.edge.fill", clue.Fill{Stamp: position, Sealed: []byte("rows")}.Encode()))
	if answer := ask("edge.lookup", clue.Lookup{Least: position}.Encode()); string(answer) != "\x02rows" {
		t.Errorf("got %q", answer)
	}
	ask("edge.suspend", nil)
	tenant.conn.Close()

	feed := n.listen(old, "cloakroom.sql.1.feed")
	n.home("", 7)
	message, err := feed.NextMsg(patience)
	must(t, err)
	if batch, err := clue.DecodeBatch(message.Data); err != nil || batch.Position.Epoch != 7 || ask("home", nil)[0] != 7 {
		t.Errorf("%+v, %v", batch, err)
	}
}
