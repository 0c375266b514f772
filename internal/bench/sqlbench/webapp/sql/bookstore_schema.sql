CREATE TABLE countries (id int PRIMARY KEY, name text NOT NULL, currency text NOT NULL, exchange numeric(12, 6) NOT NULL);
CREATE TABLE addresses (id serial, street text NOT NULL, city text NOT NULL, zip text NOT NULL, country int NOT NULL);
CREATE TABLE customers (id serial, login text NOT NULL, password text NOT NULL, name text NOT NULL, email text NOT NULL,
  address int NOT NULL, discount int NOT NULL DEFAULT 0, last_login timestamp NOT NULL DEFAULT now(), notes text NOT NULL);
CREATE TABLE authors (id serial, first_name text NOT NULL, last_name text NOT NULL, biography text NOT NULL);
CREATE TABLE books (id serial, title text NOT NULL, author int NOT NULL, subject int NOT NULL, published date NOT NULL,
  publisher text NOT NULL, description text NOT NULL, thumbnail text NOT NULL, list_price numeric(8, 2) NOT NULL,
  price numeric(8, 2) NOT NULL, stock int NOT NULL, isbn text NOT NULL, pages int NOT NULL);
CREATE TABLE related_books (book int NOT NULL, place int NOT NULL, related int NOT NULL);
CREATE TABLE orders (id serial, customer int NOT NULL, placed timestamp NOT NULL DEFAULT now(), total numeric(10, 2) NOT NULL,
  ship_to int NOT NULL, status text NOT NULL DEFAULT 'pending');
CREATE TABLE order_lines (order_id int NOT NULL, book int NOT NULL, quantity int NOT NULL);
CREATE TABLE payments (order_id int NOT NULL, card text NOT NULL, amount numeric(10, 2) NOT NULL, paid timestamp NOT NULL DEFAULT now());
CREATE TABLE carts (id serial PRIMARY KEY, created timestamp NOT NULL DEFAULT now());
CREATE TABLE cart_lines (cart int REFERENCES carts, book int, quantity int NOT NULL, PRIMARY KEY (cart, book));

INSERT INTO countries SELECT i, 'Country ' || i, 'Currency ' || i, random() * 100 FROM generate_series(1, 92) i;
INSERT INTO addresses (street, city, zip, country)
  SELECT pg_temp.prose(15, 40), pg_temp.prose(4, 30), pg_temp.pick(99999), pg_temp.pick(92) FROM generate_series(1, 2 * {customers});
INSERT INTO customers (login, password, name, email, address, discount, notes)
  SELECT 'user' || i, md5(i::text), pg_temp.prose(16, 30), 'user' || i || '@example.com', 2 * i, pg_temp.pick(50), pg_temp.prose(100, 500)
  FROM generate_series(1, {customers}) i;
INSERT INTO authors (first_name, last_name, biography)
  SELECT pg_temp.prose(3, 20), pg_temp.word(pg_temp.pick({surnames})), pg_temp.prose(125, 500) FROM generate_series(1, {authors});
INSERT INTO books (title, author, subject, published, publisher, description, thumbnail, list_price, price, stock, isbn, pages)
  SELECT pg_temp.word(pg_temp.pick({words})) || ' ' || pg_temp.prose(8, 54), pg_temp.pick({authors}), pg_temp.pick(24),
    pg_temp.days_ago(random() * 9000), pg_temp.prose(14, 60), pg_temp.prose(100, 500), 'images/thumb' || i || '.gif',
    50 + random() * 50, 5 + random() * 45, 10 + pg_temp.pick(20), 9780000000000 + i, 20 + pg_temp.pick(900)
  FROM generate_series(1, {books}) i;
INSERT INTO related_books SELECT book, place, pg_temp.pick({books}) FROM generate_series(1, {books}) book, generate_series(1, 5) place;
INSERT INTO orders (customer, placed, total, ship_to, status)
  SELECT pg_temp.pick({customers}), pg_temp.days_ago(60.0 * ({orders} - i) / {orders}), random() * 300, pg_temp.pick(2 * {customers}), 'shipped'
  FROM generate_series(1, {orders}) i;
INSERT INTO order_lines SELECT DISTINCT ON (1, 2) i, pg_temp.pick({books}), pg_temp.pick(3)
  FROM generate_series(1, {orders}) i, generate_series(1, 1 + i % 5);
INSERT INTO payments SELECT id, 'VISA', total, placed FROM orders;

ALTER TABLE addresses ADD PRIMARY KEY (id), ADD FOREIGN KEY (country) REFERENCES countries;
ALTER TABLE customers ADD PRIMARY KEY (id), ADD UNIQUE (login), ADD FOREIGN KEY (address) REFERENCES addresses;
ALTER TABLE authors ADD PRIMARY KEY (id);
ALTER TABLE books ADD PRIMARY KEY (id), ADD FOREIGN KEY (author) REFERENCES authors;
ALTER TABLE related_books ADD PRIMARY KEY (book, place), ADD FOREIGN KEY (book) REFERENCES books, ADD FOREIGN KEY (related) REFERENCES books;
ALTER TABLE orders ADD PRIMARY KEY (id), ADD FOREIGN KEY (customer) REFERENCES customers, ADD FOREIGN KEY (ship_to) REFERENCES addresses;
ALTER TABLE order_lines ADD PRIMARY KEY (order_id, book), ADD FOREIGN KEY (order_id) REFERENCES orders, ADD FOREIGN KEY (book) REFERENCES books;
ALTER TABLE payments ADD PRIMARY KEY (order_id), ADD FOREIGN KEY (order_id) REFERENCES orders;
ALTER TABLE cart_lines ADD FOREIGN KEY (book) REFERENCES books;
CREATE INDEX ON authors (last_name);
CREATE INDEX ON books (author);
CREATE INDEX ON books (title);
CREATE INDEX ON books (subject, published);
CREATE INDEX ON orders (customer);
CREATE INDEX ON order_lines (book, order_id);
CREATE INDEX ON related_books (related);
CREATE INDEX ON cart_lines (book);
CREATE INDEX ON customers (address);
CREATE INDEX ON orders (ship_to);
