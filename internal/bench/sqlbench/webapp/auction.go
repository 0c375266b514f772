package webapp

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/cloakroom/cloakroom/internal/bench/workload"
)

// today is the day on which the data ends. As in the paper's templates, it is a
// parameter: a query that called now() would never be cached.
var today = time.Date(2007, time.April, 15, 0, 0, 0, 0, time.UTC)

type auction struct {
	item, category, region func(*rand.Rand) int
}

// Auction has 33,667 items and 100,000 users at scale 1.
func Auction(scale float64) *Application {
	rows := sizes{"items": scaled(33_667, scale), "users": scaled(100_000, scale)}
	a := auction{item: workload.Popular(rows["items"], skew), category: workload.Popular(20, skew), region: workload.Popular(62, skew)}
	return newApplication("auction", rows, uniform(rows["users"]), []page{
		{10, func(v *visit) { v.run("categories") }},
		{4, func(v *visit) { v.run("regions") }},
		{24, a.browseCategory},
		{9, a.browseRegion},
		{22, a.showItem},
		{5, a.showSeller},
		{4, a.showBids},
		{3, a.aboutMe},
		{9, a.bidForm},
		{6, a.bid},
		{1, a.buyNow},
		{1, a.comment},
		{1, a.sell},
		{1, a.register},
	})
}

func (a auction) browseCategory(v *visit) {
	category := a.category(v.random)
	v.run("category", category)
	v.run("items_in_category", category, today, v.offset())
}

func (a auction) browseRegion(v *visit) {
	region := v.one("region", fmt.Sprint("Region ", a.region(v.random)))
	v.run("items_in_region", a.category(v.random), region, today, v.offset())
}

func (a auction) showItem(v *visit) {
	v.viewed = a.item(v.random)
	v.run("nickname", v.one("item", v.viewed))
}

func (a auction) showSeller(v *visit) {
	seller := v.one("item_name", v.subject(a.item))
	v.run("user", seller)
	v.run("comments_on_user", seller)
}

func (a auction) showBids(v *visit) {
	v.run("item_name", v.subject(a.item))
	v.run("bid_history", v.viewed)
}

func logIn(v *visit) { v.run("password", fmt.Sprint("user", v.member)) }

func (a auction) aboutMe(v *visit) {
	v.run("user", v.member)
	for _, template := range []string{"my_bids", "my_wins", "my_items", "my_sales"} {
		v.run(template, v.member, today)
	}
	v.run("my_purchases", v.member, today.AddDate(0, 0, -30))
	v.run("comments_on_user", v.member)
}

func (a auction) bidForm(v *visit) {
	logIn(v)
	v.run("item", v.subject(a.item))
	v.run("top_bid", v.viewed)
	v.run("bid_count", v.viewed)
}

func (a auction) bid(v *visit) {
	amount := v.one("top_bid", v.subject(a.item)) + 1 + v.random.IntN(10)
	v.transaction(func() {
		v.run("add_bid", v.member, v.viewed, amount)
		v.run("count_bid", v.viewed, amount)
	})
}

func (a auction) buyNow(v *visit) {
	v.transaction(func() {
		switch v.one("lock_item", v.subject(a.item)) {
		case 0:
			return
		case 1:
			v.run("sell_out", v.viewed, today.Add(-time.Second))
		default:
			v.run("take_one", v.viewed)
		}
		v.run("add_purchase", v.member, v.viewed)
	})
}

func (a auction) comment(v *visit) {
	seller, rating := v.one("item_name", v.subject(a.item)), v.random.IntN(5)-2
	v.transaction(func() {
		v.run("add_comment", v.member, seller, v.viewed, rating, v.prose(20, 400))
		v.run("rate_user", seller, rating)
	})
}

func (a auction) sell(v *visit) {
	logIn(v)
	v.run("add_item", v.prose(15, 60), v.prose(200, 1800), 1+v.random.IntN(100), 500+v.random.IntN(500), 1+v.random.IntN(10),
		today, today.AddDate(0, 0, 1+v.random.IntN(7)), v.member, a.category(v.random))
}

func (a auction) register(v *visit) {
	nickname := fmt.Sprintf("new%x", v.random.Uint64())
	v.run("password", nickname) // is it taken?
	region := v.one("region", fmt.Sprint("Region ", a.region(v.random)))
	v.member = v.one("add_user", nickname, v.prose(32, 33), v.prose(12, 30), nickname+"@example.com", region)
}
