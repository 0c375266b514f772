CREATE TABLE regions (id int PRIMARY KEY, name text NOT NULL);
CREATE TABLE categories (id int PRIMARY KEY, name text NOT NULL);
CREATE TABLE users (id serial, nickname text NOT NULL, password text NOT NULL, name text NOT NULL, email text NOT NULL,
  rating int NOT NULL DEFAULT 0, joined timestamp NOT NULL DEFAULT now(), region int NOT NULL);
CREATE TABLE items (id serial, name text NOT NULL, description text NOT NULL, initial_price int NOT NULL, buy_now_price int NOT NULL,
  quantity int NOT NULL, bids int NOT NULL DEFAULT 0, top_bid int NOT NULL DEFAULT 0, starts timestamp NOT NULL, ends timestamp NOT NULL,
  seller int NOT NULL, category int NOT NULL);
CREATE TABLE bids (id serial, bidder int NOT NULL, item int NOT NULL, amount int NOT NULL, placed timestamp NOT NULL DEFAULT now());
CREATE TABLE comments (id serial, author int NOT NULL, recipient int NOT NULL, item int NOT NULL, rating int NOT NULL,
  written timestamp NOT NULL DEFAULT now(), body text NOT NULL);
CREATE TABLE purchases (id serial, buyer int NOT NULL, item int NOT NULL, quantity int NOT NULL, bought timestamp NOT NULL DEFAULT now());

INSERT INTO regions SELECT i, 'Region ' || i FROM generate_series(1, 62) i;
INSERT INTO categories SELECT i, pg_temp.prose(8, 30) FROM generate_series(1, 20) i;
INSERT INTO users (nickname, password, name, email, rating, joined, region)
  SELECT 'user' || i, md5(i::text), pg_temp.prose(12, 30), 'user' || i || '@example.com', pg_temp.pick(10), pg_temp.days_ago(random() * 999), pg_temp.pick(62)
  FROM generate_series(1, {users}) i;
-- One auction in eight has ended.
INSERT INTO items (name, description, initial_price, buy_now_price, quantity, bids, top_bid, starts, ends, seller, category)
  SELECT pg_temp.prose(15, 60), pg_temp.prose(200, 1800), pg_temp.pick(100), 500 + pg_temp.pick(500), pg_temp.pick(10), i % 21, 100 + 5 * (i % 21),
    pg_temp.days_ago(1 + random() * 7), pg_temp.days_ago(1 - random() * 8), pg_temp.pick({users}), pg_temp.pick(20)
  FROM generate_series(1, {items}) i;
INSERT INTO bids (bidder, item, amount, placed)
  SELECT pg_temp.pick({users}), id, 100 + 5 * n, starts + n * interval '1 hour' FROM items, generate_series(1, bids) n;
INSERT INTO comments (author, recipient, item, rating, written, body)
  SELECT pg_temp.pick({users}), pg_temp.pick({users}), pg_temp.pick({items}), pg_temp.pick(5) - 3, pg_temp.days_ago(random() * 999), pg_temp.prose(20, 400)
  FROM generate_series(1, {users});
INSERT INTO purchases (buyer, item, quantity, bought)
  SELECT pg_temp.pick({users}), pg_temp.pick({items}), 1, pg_temp.days_ago(random() * 60) FROM generate_series(1, {items} / 10);

ALTER TABLE users ADD PRIMARY KEY (id), ADD UNIQUE (nickname), ADD FOREIGN KEY (region) REFERENCES regions;
ALTER TABLE items ADD PRIMARY KEY (id), ADD FOREIGN KEY (seller) REFERENCES users, ADD FOREIGN KEY (category) REFERENCES categories;
ALTER TABLE bids ADD PRIMARY KEY (id), ADD FOREIGN KEY (bidder) REFERENCES users, ADD FOREIGN KEY (item) REFERENCES items;
ALTER TABLE comments ADD PRIMARY KEY (id), ADD FOREIGN KEY (author) REFERENCES users, ADD FOREIGN KEY (recipient) REFERENCES users,
  ADD FOREIGN KEY (item) REFERENCES items;
ALTER TABLE purchases ADD PRIMARY KEY (id), ADD FOREIGN KEY (buyer) REFERENCES users, ADD FOREIGN KEY (item) REFERENCES items;
CREATE INDEX ON users (region);
CREATE INDEX ON items (seller);
CREATE INDEX ON items (category, ends);
CREATE INDEX ON bids (item);
CREATE INDEX ON bids (bidder);
CREATE INDEX ON comments (recipient);
CREATE INDEX ON purchases (buyer);
CREATE INDEX ON purchases (item);
CREATE INDEX ON comments (author);
