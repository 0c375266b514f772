package webapp

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"

	"github.com/cloakroom/cloakroom/internal/bench/workload"
)

type board struct {
	age, day, category, word func(*rand.Rand) int
	// accepted has the stories that the run has added, oldest first.
	accepted *atomic.Pointer[[]int]
	loaded   int
}

// BulletinBoard has 213,292 comments and 500,000 users at scale 1. The newer a story
// is, the more it is read.
func BulletinBoard(scale float64) *Application {
	stories := scaled(6000, scale)
	rows := sizes{"users": scaled(500_000, scale), "stories": stories, "comments": stories * 213_292 / 6000, "words": stories / 6}
	b := board{
		age: workload.Ranked(stories, skew), day: workload.Ranked(stories/20, skew), category: workload.Popular(15, skew),
		word: workload.Popular(rows["words"], skew), accepted: new(atomic.Pointer[[]int]), loaded: stories,
	}
	b.accepted.Store(new([]int))
	return newApplication("bboard", rows, uniform(rows["users"]), []page{
		{20, func(v *visit) { v.run("comment_counts", v.run("front_page")) }},
		{5, func(v *visit) { v.run("categories") }},
		{9, func(v *visit) { v.run("stories_in_category", b.category(v.random), v.offset()) }},
		{6, b.archive},
		{27, b.showStory},
		{16, b.showThread},
		{5, b.search},
		{2, b.showAuthor},
		{5.5, b.comment},
		{2.5, b.moderate},
		{0.7, b.submit},
		{0.5, b.review},
		{0.8, b.register},
	})
}

func (b board) story(random *rand.Rand) int {
	accepted, age := *b.accepted.Load(), b.age(random)
	if age <= len(accepted) {
		return accepted[len(accepted)-age]
	}
	return b.loaded + 1 - (age - len(accepted))
}

// threshold is the least rating that a member wants to see. Most keep the default.
func threshold(member int) int { return [...]int{1, 1, 1, 1, 1, 1, -1, 0, 2, 3}[member%10] }

// thread picks a comment on the story last read, or 0 if there is none.
func (b board) thread(v *visit) int {
	ids := v.run("thread_ids", v.subject(b.story))
	if len(ids) == 0 {
		return 0
	}
	return ids[v.random.IntN(len(ids))]
}

func (b board) archive(v *visit) {
	start := today.AddDate(0, 0, -b.day(v.random))
	v.run("stories_of_day", start, start.AddDate(0, 0, 1))
}

func (b board) showStory(v *visit) {
	v.viewed = b.story(v.random)
	v.run("nickname", v.one("story", v.viewed))
	v.run("ratings", v.viewed)
	v.run("threads", v.viewed, threshold(v.member))
}

func (b board) showThread(v *visit) {
	if comment := b.thread(v); comment != 0 {
		v.run("nickname", v.one("comment", comment))
		v.run("replies", comment, threshold(v.member))
	}
}

func (b board) search(v *visit) {
	template := "search_stories"
	if v.chance(40) {
		template = "search_comments"
	}
	v.run(template, word(b.word(v.random))+"%", v.offset())
}

func (b board) showAuthor(v *visit) {
	author := v.one("story", v.subject(b.story))
	v.run("profile", author)
	v.run("comments_by_user", author)
}

func (b board) comment(v *visit) {
	story, parent := v.subject(b.story), 0
	if v.chance(66) {
		parent = b.thread(v)
	}
	subject, body := word(b.word(v.random))+" "+v.prose(10, 50), v.prose(50, 600)
	logIn(v)
	if parent == 0 {
		v.run("add_comment", story, parent, v.member, subject, body)
		return
	}
	v.transaction(func() {
		v.run("add_comment", story, parent, v.member, subject, body)
		v.run("count_reply", parent)
	})
}

func (b board) moderate(v *visit) {
	comment, change := b.thread(v), 2*v.random.IntN(2)-1
	if comment == 0 {
		return
	}
	author := v.one("comment", comment)
	v.transaction(func() {
		v.run("add_moderation", v.member, comment, change)
		v.run("rate_comment", comment, change)
		v.run("change_karma", author, change)
	})
}

func (b board) submit(v *visit) {
	logIn(v)
	v.run("add_submission", word(b.word(v.random))+" "+v.prose(15, 70), v.prose(300, 1700), v.member, b.category(v.random))
}

// review accepts three submissions in ten, which keeps to about 35 comments a story.
func (b board) review(v *visit) {
	waiting := v.run("submissions")
	if len(waiting) == 0 {
		return
	}
	submission, story := waiting[v.random.IntN(len(waiting))], 0
	v.run("submission", submission)
	v.transaction(func() {
		if v.chance(30) {
			story = v.one("accept_submission", submission)
		}
		v.run("drop_submission", submission)
	})
	for story != 0 && v.err == nil {
		before := b.accepted.Load()
		if after := slices.Concat(*before, []int{story}); b.accepted.CompareAndSwap(before, &after) {
			return
		}
	}
}

func (b board) register(v *visit) {
	nickname := fmt.Sprintf("new%x", v.random.Uint64())
	v.run("password", nickname) // is it taken?
	v.member = v.one("add_user", nickname, v.prose(32, 33), nickname+"@example.com")
}
