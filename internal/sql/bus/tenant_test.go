package bus

import (
	"testing"

	"github.com/cloakroom/cloakroom/internal/sql/clue"
)

func TestNoReplyLeavesItsApplication(t *testing.T) {
	n := newNetwork(t)
	position, asker := clue.Position{Epoch: 1, Seq: 1}, n.plain()
	for _, app := range []string{DefaultName, "blog"} {
		s := n.edge(app, "east").conn.subjects
		eventually(t, "home speaks", n.home(app, 1).speaks)
		eventually(t, "the edge follows", reaches(Edge{n.connect(app, "east")}, position))
		elsewhere, own := n.listen(asker, prefix+"app.shop.>"), n.listen(asker, s.inbox()+".asker")
		requests := map[string][]byte{
			s.edge(lookupVerb): clue.Lookup{}.Encode(), s.edge(awaitVerb): position.Append(nil), s.edge(suspendVerb): nil, s.home(): nil,
		}
		for subject, data := range requests {
			for _, reply := range []string{prefix + "app.shop.feed", prefix + "app.shop.reply.east.x", own.Subject} {
				must(t, asker.PublishRequest(subject, reply, data))
			}
			_, err := own.NextMsg(patience)
			must(t, err)
		}
		if strays, _, _ := elsewhere.Pending(); strays > 0 {
			t.Errorf("%s had %d replies sent to shop", app, strays)
		}
	}
}

func TestATenantWithNoRoomToWaitStillAnswersAndHoldsUpNoOther(t *testing.T) {
	n := newNetwork(t)
	position := clue.Position{Epoch: 1, Seq: 1}
	blog, shop := n.edge("blog", ""), n.edge("shop", "")
	blog.edge.Apply(clue.Batch{Position: position})
	shop.edge.Apply(clue.Batch{Position: position})
	for _, full := range []workers{blog.lookups, blog.awaits} {
		for range maxWaiting {
			full.try(func() { <-t.Context().Done() })
		}
	}
	blogGateway, shopGateway := Edge{n.connect("blog", "")}, Edge{n.connect("shop", "")}
	for range 2 { // the second would wait for the first one's fill
		eventually(t, "a miss", func() bool { return blogGateway.Lookup(clue.Lookup{Least: position}).Outcome == clue.Miss })
	}
	if reaches(blogGateway, position)() {
		t.Error("more requests wait than there is room for")
	}
	eventually(t, "blog can be suspended", func() bool { return works(blogGateway.Suspend) })
	eventually(t, "shop is served", reaches(shopGateway, position))
	if answer, _ := shop.edge.Find(clue.Lookup{Least: position}); answer.Outcome != clue.Miss {
		t.Error("shop was suspended too")
	}
}
