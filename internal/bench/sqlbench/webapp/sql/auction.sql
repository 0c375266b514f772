-- name: categories
SELECT id, name FROM categories ORDER BY id;
-- name: regions
SELECT id, name FROM regions ORDER BY id;
-- name: category
SELECT name FROM categories WHERE id = $1;
-- name: region
SELECT id FROM regions WHERE name = $1;
-- name: items_in_category
SELECT id, name, initial_price, top_bid, bids, ends FROM items
WHERE category = $1 AND ends >= $2 ORDER BY ends, id LIMIT 25 OFFSET $3;
-- name: items_in_region
SELECT i.id, i.name, i.initial_price, i.top_bid, i.bids, i.ends FROM items i JOIN users u ON u.id = i.seller
WHERE i.category = $1 AND u.region = $2 AND i.ends >= $3 ORDER BY i.ends, i.id LIMIT 25 OFFSET $4;
-- name: item
SELECT seller, name, description, initial_price, buy_now_price, quantity, bids, top_bid, starts, ends FROM items WHERE id = $1;
-- name: item_name
SELECT seller, name FROM items WHERE id = $1;
-- name: nickname
SELECT nickname, rating FROM users WHERE id = $1;
-- name: top_bid
SELECT max(amount) FROM bids WHERE item = $1;
-- name: bid_count
SELECT count(*) FROM bids WHERE item = $1;
-- name: bid_history
SELECT b.bidder, u.nickname, b.amount, b.placed FROM bids b JOIN users u ON u.id = b.bidder
WHERE b.item = $1 ORDER BY b.placed DESC, b.id DESC LIMIT 25;
-- name: user
SELECT id, nickname, name, email, rating, joined FROM users WHERE id = $1;
-- name: comments_on_user
SELECT c.author, u.nickname, c.rating, c.written, c.body FROM comments c JOIN users u ON u.id = c.author
WHERE c.recipient = $1 ORDER BY c.written DESC, c.id DESC LIMIT 25;
-- name: password
SELECT id, password FROM users WHERE nickname = $1;
-- name: my_bids
SELECT i.id, i.name, i.top_bid, i.ends, max(b.amount) FROM bids b JOIN items i ON i.id = b.item
WHERE b.bidder = $1 AND i.ends >= $2 GROUP BY i.id;
-- name: my_wins
SELECT i.id, i.name, i.top_bid FROM bids b JOIN items i ON i.id = b.item WHERE b.bidder = $1 AND i.ends < $2 AND b.amount = i.top_bid;
-- name: my_items
SELECT id, name, initial_price, top_bid, quantity, ends FROM items WHERE seller = $1 AND ends >= $2;
-- name: my_sales
SELECT id, name, top_bid, ends FROM items WHERE seller = $1 AND ends < $2;
-- name: my_purchases
SELECT i.id, i.name, i.buy_now_price, p.quantity, u.nickname FROM purchases p JOIN items i ON i.id = p.item JOIN users u ON u.id = i.seller
WHERE p.buyer = $1 AND p.bought >= $2;
-- name: lock_item
SELECT quantity FROM items WHERE id = $1 FOR UPDATE;

-- name: add_user
INSERT INTO users (nickname, password, name, email, region) VALUES ($1, $2, $3, $4, $5) RETURNING id;
-- name: add_item
INSERT INTO items (name, description, initial_price, buy_now_price, quantity, starts, ends, seller, category) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9);
-- name: add_bid
INSERT INTO bids (bidder, item, amount) VALUES ($1, $2, $3);
-- name: count_bid
UPDATE items SET bids = bids + 1, top_bid = greatest(top_bid, $2) WHERE id = $1;
-- name: add_comment
INSERT INTO comments (author, recipient, item, rating, body) VALUES ($1, $2, $3, $4, $5);
-- name: rate_user
UPDATE users SET rating = rating + $2 WHERE id = $1;
-- name: add_purchase
INSERT INTO purchases (buyer, item, quantity) VALUES ($1, $2, 1);
-- name: take_one
UPDATE items SET quantity = quantity - 1 WHERE id = $1;
-- name: sell_out
UPDATE items SET quantity = 0, ends = $2 WHERE id = $1;
