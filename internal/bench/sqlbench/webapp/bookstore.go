package webapp

import (
	"fmt"
	"math/rand/v2"

	"github.com/cloakroom/cloakroom/internal/bench/workload"
)

type bookstore struct {
	book, subject, titleWord, surname func(*rand.Rand) int
}

// Bookstore has 10,000 books and 86,400 customers at scale 1. Its mix is close to
// TPC-W's shopping mix, and its carts are in the database.
func Bookstore(scale float64) *Application {
	books, customers := scaled(10_000, scale), scaled(86_400, scale)
	rows := sizes{"books": books, "authors": books / 4, "surnames": books / 10, "words": books / 20, "customers": customers, "orders": customers * 9 / 10}
	s := bookstore{
		book: workload.Popular(books, skew), subject: workload.Popular(24, skew),
		titleWord: workload.Popular(rows["words"], skew), surname: workload.Popular(rows["surnames"], skew),
	}
	return newApplication("bookstore", rows, uniform(customers), []page{
		{16, s.home},
		{5, s.list("new_books")},
		{5, s.list("best_sellers")},
		{17, s.detail},
		{20, s.promote}, // the search form
		{17, s.search},
		{11.6, s.changeCart},
		{3, func(v *visit) { v.run("countries") }}, // the form to log in or register
		{2.6, s.checkOut},
		{1.2, s.buy},
		{1.4, s.showOrder},
		{0.1, s.detail}, // the form to revise a book
		{0.1, s.revise},
	})
}

func (s bookstore) promote(v *visit) { v.run("promotions", s.book(v.random)) }

func (s bookstore) home(v *visit) {
	v.run("greeting", v.member)
	s.promote(v)
}

func (s bookstore) list(template string) func(*visit) {
	return func(v *visit) {
		v.run(template, s.subject(v.random))
		s.promote(v)
	}
}

func (s bookstore) detail(v *visit) {
	v.viewed = s.book(v.random)
	v.run("book", v.viewed)
}

func (s bookstore) search(v *visit) {
	switch v.random.IntN(3) {
	case 0:
		v.run("search_subject", s.subject(v.random))
	case 1:
		v.run("search_title", word(s.titleWord(v.random))+"%")
	default:
		v.run("search_author", word(s.surname(v.random)))
	}
	s.promote(v)
}

func (s bookstore) changeCart(v *visit) {
	switch book := v.subject(s.book); {
	case v.cart == 0:
		s.startCart(v)
	case v.chance(60):
		v.run("add_to_cart", v.cart, book)
	case v.chance(50):
		v.run("set_quantity", v.cart, book, 1+v.random.IntN(4))
	default:
		v.run("remove_from_cart", v.cart, book)
	}
	v.run("cart", v.cart)
	s.promote(v)
}

func (s bookstore) startCart(v *visit) {
	if v.cart == 0 {
		v.cart = v.one("add_cart")
		v.run("add_to_cart", v.cart, v.subject(s.book))
	}
}

func (s bookstore) checkOut(v *visit) {
	if v.chance(20) {
		login := fmt.Sprintf("new%x", v.random.Uint64())
		address := v.one("add_address", v.prose(15, 40), v.prose(4, 30), "15213", 1+v.random.IntN(92))
		v.member = v.one("add_customer", login, v.prose(32, 33), v.prose(16, 30), login+"@example.com", address, v.prose(100, 500))
	} else {
		v.run("password", fmt.Sprint("user", v.member))
		v.run("log_in", v.member)
	}
	v.run("customer", v.member)
	v.run("cart", v.cart)
}

func (s bookstore) buy(v *visit) {
	s.startCart(v)
	address, total := v.one("customer", v.member), 10+v.random.IntN(300)
	v.transaction(func() {
		v.run("stock", v.run("cart", v.cart))
		order := v.one("add_order", v.member, total, address)
		v.run("add_order_lines", order, v.cart)
		v.run("add_payment", order, "VISA", total)
		v.run("empty_cart", v.cart)
		v.run("take_stock", order)
	})
	v.cart = 0
}

func (s bookstore) showOrder(v *visit) {
	v.run("password", fmt.Sprint("user", v.member))
	if order := v.one("latest_order", v.member); order != 0 {
		v.run("order", order)
		v.run("order_lines", order)
	}
}

func (s bookstore) revise(v *visit) {
	book := v.subject(s.book)
	related := v.run("bought_together", book)
	v.transaction(func() {
		v.run("revise_book", book, 5+v.random.IntN(45), fmt.Sprintf("images/thumb%d.gif", v.random.Uint32()))
		v.run("set_related", book, related)
	})
	v.run("book", book)
}
