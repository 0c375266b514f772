CREATE TABLE categories (id int PRIMARY KEY, name text NOT NULL);
CREATE TABLE users (id serial, nickname text NOT NULL, password text NOT NULL, email text NOT NULL, karma int NOT NULL DEFAULT 0,
  joined timestamp NOT NULL DEFAULT now());
CREATE TABLE stories (id serial, title text NOT NULL, body text NOT NULL, posted timestamp NOT NULL DEFAULT now(),
  author int NOT NULL, category int NOT NULL);
CREATE TABLE comments (id serial, story int NOT NULL, parent int NOT NULL, author int NOT NULL, replies int NOT NULL DEFAULT 0,
  rating int NOT NULL DEFAULT 0, posted timestamp NOT NULL DEFAULT now(), subject text NOT NULL, body text NOT NULL);
CREATE TABLE submissions (id serial PRIMARY KEY, title text NOT NULL, body text NOT NULL, posted timestamp NOT NULL DEFAULT now(),
  author int NOT NULL, category int NOT NULL);
CREATE TABLE moderations (id serial PRIMARY KEY, moderator int NOT NULL, comment int NOT NULL, change int NOT NULL,
  made timestamp NOT NULL DEFAULT now());

INSERT INTO categories SELECT i, pg_temp.prose(6, 20) FROM generate_series(1, 15) i;
INSERT INTO users (nickname, password, email, karma, joined)
  SELECT 'user' || i, md5(i::text), 'user' || i || '@example.com', i % 50, pg_temp.days_ago(i % 999) FROM generate_series(1, {users}) i;
-- There have been twenty stories a day.
INSERT INTO stories (title, body, posted, author, category)
  SELECT pg_temp.word(pg_temp.pick({words})) || ' ' || pg_temp.prose(15, 70), pg_temp.prose(300, 1700), pg_temp.days_ago(({stories} - i) / 20.0),
    pg_temp.pick({users}), pg_temp.pick(15)
  FROM generate_series(1, {stories}) i;
-- A story's first twelve comments start threads, and the others reply to those. A parent of 0 is the story.
INSERT INTO comments (story, parent, author, rating, posted, subject, body)
  SELECT 1 + i % {stories}, CASE WHEN i < 12 * {stories} THEN 0 ELSE 1 + i % {stories} + (pg_temp.pick(12) - 1) * {stories} END,
    pg_temp.pick({users}), pg_temp.pick(7) - 2, pg_temp.days_ago(({stories} - 1 - i % {stories}) / 20.0) + i / {stories} * interval '1 minute',
    pg_temp.word(pg_temp.pick({words})) || ' ' || pg_temp.prose(10, 50), pg_temp.prose(50, 600)
  FROM generate_series(0, {comments} - 1) i;
UPDATE comments SET replies = n FROM (SELECT parent, count(*) FROM comments GROUP BY parent) c (id, n) WHERE c.id = comments.id;
INSERT INTO submissions (title, body, posted, author, category)
  SELECT pg_temp.prose(20, 75), pg_temp.prose(300, 1700), pg_temp.days_ago(random()), pg_temp.pick({users}), pg_temp.pick(15) FROM generate_series(1, 50);

ALTER TABLE users ADD PRIMARY KEY (id), ADD UNIQUE (nickname);
ALTER TABLE stories ADD PRIMARY KEY (id), ADD FOREIGN KEY (author) REFERENCES users, ADD FOREIGN KEY (category) REFERENCES categories;
ALTER TABLE comments ADD PRIMARY KEY (id), ADD FOREIGN KEY (story) REFERENCES stories, ADD FOREIGN KEY (author) REFERENCES users;
ALTER TABLE submissions ADD FOREIGN KEY (author) REFERENCES users, ADD FOREIGN KEY (category) REFERENCES categories;
ALTER TABLE moderations ADD FOREIGN KEY (moderator) REFERENCES users, ADD FOREIGN KEY (comment) REFERENCES comments;
CREATE INDEX ON stories (posted);
CREATE INDEX ON stories (category, posted);
CREATE INDEX ON stories (title);
CREATE INDEX ON comments (story, parent);
CREATE INDEX ON comments (parent);
CREATE INDEX ON comments (author);
CREATE INDEX ON comments (subject);
CREATE INDEX ON stories (author);
