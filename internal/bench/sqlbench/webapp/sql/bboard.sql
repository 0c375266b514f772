-- name: front_page
SELECT s.id, s.title, s.body, s.posted, u.nickname FROM stories s JOIN users u ON u.id = s.author ORDER BY s.posted DESC, s.id DESC LIMIT 10;
-- name: comment_counts
SELECT story, count(*) FROM comments WHERE story = ANY($1) GROUP BY story;
-- name: categories
SELECT id, name FROM categories ORDER BY id;
-- name: stories_in_category
SELECT id, title, posted FROM stories WHERE category = $1 ORDER BY posted DESC, id DESC LIMIT 25 OFFSET $2;
-- name: stories_of_day
SELECT id, title, posted FROM stories WHERE posted >= $1 AND posted < $2 ORDER BY posted DESC, id DESC LIMIT 25;
-- name: story
SELECT author, title, body, posted, category FROM stories WHERE id = $1;
-- name: nickname
SELECT nickname FROM users WHERE id = $1;
-- name: ratings
SELECT rating, count(*) FROM comments WHERE story = $1 GROUP BY rating ORDER BY rating;
-- name: threads
SELECT c.id, c.subject, c.body, c.rating, c.replies, c.posted, u.nickname FROM comments c JOIN users u ON u.id = c.author
WHERE c.story = $1 AND c.parent = 0 AND c.rating >= $2 ORDER BY c.posted, c.id LIMIT 25;
-- name: thread_ids
SELECT id FROM comments WHERE story = $1 AND parent = 0 ORDER BY id LIMIT 25;
-- name: comment
SELECT author, subject, body, rating, posted, story FROM comments WHERE id = $1;
-- name: replies
SELECT c.id, c.subject, c.body, c.rating, c.replies, c.posted, u.nickname FROM comments c JOIN users u ON u.id = c.author
WHERE c.parent = $1 AND c.rating >= $2 ORDER BY c.posted, c.id LIMIT 25;
-- name: search_stories
SELECT id, title, posted FROM stories WHERE title LIKE $1 ORDER BY posted DESC, id DESC LIMIT 25 OFFSET $2;
-- name: search_comments
SELECT id, story, subject, rating, posted FROM comments WHERE subject LIKE $1 ORDER BY posted DESC, id DESC LIMIT 25 OFFSET $2;
-- name: profile
SELECT id, nickname, karma, joined FROM users WHERE id = $1;
-- name: comments_by_user
SELECT c.id, c.subject, c.rating, c.posted, s.title FROM comments c JOIN stories s ON s.id = c.story
WHERE c.author = $1 ORDER BY c.posted DESC, c.id DESC LIMIT 25;
-- name: password
SELECT id, password FROM users WHERE nickname = $1;
-- name: submissions
SELECT id, title, posted, author FROM submissions ORDER BY posted DESC, id DESC LIMIT 25;
-- name: submission
SELECT author, title, body, category FROM submissions WHERE id = $1;

-- name: add_user
INSERT INTO users (nickname, password, email) VALUES ($1, $2, $3) RETURNING id;
-- name: add_comment
INSERT INTO comments (story, parent, author, subject, body) VALUES ($1, $2, $3, $4, $5);
-- name: count_reply
UPDATE comments SET replies = replies + 1 WHERE id = $1;
-- name: rate_comment
UPDATE comments SET rating = least(5, greatest(-1, rating + $2)) WHERE id = $1;
-- name: change_karma
UPDATE users SET karma = karma + $2 WHERE id = $1;
-- name: add_moderation
INSERT INTO moderations (moderator, comment, change) VALUES ($1, $2, $3);
-- name: add_submission
INSERT INTO submissions (title, body, author, category) VALUES ($1, $2, $3, $4);
-- name: accept_submission
INSERT INTO stories (title, body, author, category) SELECT title, body, author, category FROM submissions WHERE id = $1 RETURNING id;
-- name: drop_submission
DELETE FROM submissions WHERE id = $1;
