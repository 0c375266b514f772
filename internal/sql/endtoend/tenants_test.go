package endtoend

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/cloakroom/cloakroom/internal/sql/clue"
)

const (
	shopSubjects = "cloakroom.sql.1.app.shop."
	blogSubjects = "cloakroom.sql.1.app.blog."
)

func TestApplicationsOnOneEdgeAreKeptApart(t *testing.T) {
	t.Parallel()
	cluster, server := newNATSCluster(t), ownServer(t)
	for node := range 3 {
		cluster.start(node)
	}
	shop := cluster.newApplication("shop", server, itemsSchema)
	blog := cluster.newApplication("blog", server, itemsSchema+"UPDATE items SET name = 'post'")
	shop.startHome(0)
	blog.startHome(0)
	east := cluster.startEdge("east", 1)
	shopDoor, blogDoor := shop.startGateway("east", 2), blog.startGateway("east", 2)
	shopDoor.awaitHealth()
	blogDoor.awaitHealth()
	shopper := connect(t, shopDoor.url)
	shopDoor.warm(shopper, firstName, "one")
	blogDoor.warm(connect(t, blogDoor.url), firstName, "post")
	dial := func(user string) *nats.Conn {
		conn, err := cluster.dial(user, 1)
		must(t, err)
		return conn
	}
	listen := func(conn *nats.Conn, subject string) *nats.Subscription {
		subscription, err := conn.SubscribeSync(subject)
		must(t, err)
		must(t, conn.Flush())
		return subscription
	}
	positionOn := func(feed *nats.Subscription) clue.Position {
		message, err := feed.NextMsg(patience)
		must(t, err)
		batch, err := clue.DecodeBatch(message.Data)
		must(t, err)
		return batch.Position
	}
	blogHome, blogGateway, blogEdge := dial("blog-home"), dial("blog-gateway"), dial("blog-east")
	otherEpoch := clue.Batch{Position: clue.Position{Epoch: 2, Seq: 1}}.Encode()
	shopAt, blogAt := positionOn(listen(dial("shop-home"), shopSubjects+"feed")), positionOn(listen(blogHome, blogSubjects+"feed"))
	misses := shopDoor.metric("misses_total")

	t.Log("blog writes to shop's subjects")
	must(t, blogHome.Publish(shopSubjects+"feed", otherEpoch))
	must(t, blogGateway.PublishRequest(shopSubjects+"edge.east.suspend", shopSubjects+"reply.east.x", nil))
	must(t, blogGateway.Publish(shopSubjects+"edge.east.fill", clue.Fill{Stamp: shopAt, Sealed: []byte("x")}.Encode()))
	must(t, errors.Join(blogHome.Flush(), blogGateway.Flush()))

	t.Log("blog listens to them")
	taps := []*nats.Subscription{
		listen(blogEdge, shopSubjects+"feed"), listen(blogHome, shopSubjects+"home"),
		listen(blogGateway, shopSubjects+"reply.>"), listen(blogEdge, shopSubjects+"edge.east.*"),
	}

	t.Log("blog overruns its memory, and its room for requests that wait")
	const share = 4 << 20
	for i := range 2 * share / (64 << 10) {
		must(t, blogGateway.Publish(blogSubjects+"edge.east.fill", clue.Fill{Key: clue.Key{byte(i)}, Stamp: blogAt, Sealed: make([]byte, 64<<10)}.Encode()))
	}
	for i := range 6000 {
		reply := fmt.Sprintf("%sreply.east.%d", blogSubjects, i)
		must(t, blogGateway.PublishRequest(blogSubjects+"edge.east.await", reply, clue.Position{Epoch: 2}.Append(nil)))
		must(t, blogGateway.PublishRequest(blogSubjects+"edge.east.lookup", reply, clue.Lookup{Key: clue.Key{1, 1}, Least: blogAt}.Encode()))
	}
	must(t, blogGateway.Flush())
	eventually(t, "blog's share is full", func() bool { return east.metric(`bytes{app="blog"}`) > share*0.9 })
	shopDoor.warm(shopper, firstName, "one")
	if held := east.metric(`bytes{app="blog"}`); held > share {
		t.Errorf("blog holds %v bytes", held)
	}

	t.Log("blog voids its own results, and uses up its connections")
	must(t, blogHome.Publish(blogSubjects+"feed", otherEpoch))
	eventually(t, "blog's share is emptied", func() bool { return east.metric(`entries{app="blog"}`) == 0 })
	eventually(t, "NATS refuses blog", func() bool {
		_, err := cluster.dial("blog-gateway", 1)
		return err != nil && strings.Contains(err.Error(), "maximum account active connections")
	})
	shopDoor.warm(shopper, firstName, "one")
	if shopDoor.metric("misses_total") != misses || east.metric(`entries{app="shop"}`) != 1 || east.metric(`invalidations_total{app="shop"}`) != 0 {
		t.Error("shop's results were touched")
	}
	for _, tap := range taps {
		if heard, _, err := tap.Pending(); heard > 0 || err != nil {
			t.Errorf("blog heard %d messages on %s: %v", heard, tap.Subject, err)
		}
	}

	t.Log("no role of shop's may play another")
	for user, subject := range map[string]string{"shop-gateway": "feed", "shop-west": "claim.east", "shop-east": "edge.west.suspend", "shop-home": "edge.east.fill"} {
		conn := dial(user)
		must(t, conn.Publish(shopSubjects+subject, nil))
		if must(t, conn.Flush()); !errors.Is(conn.LastError(), nats.ErrPermissionViolation) {
			t.Errorf("%s may publish to %s", user, subject)
		}
	}
}
