-- name: greeting
SELECT name FROM customers WHERE id = $1;
-- name: promotions
SELECT b.id, b.thumbnail FROM related_books r JOIN books b ON b.id = r.related WHERE r.book = $1 ORDER BY r.place;
-- name: book
SELECT b.*, a.first_name, a.last_name FROM books b JOIN authors a ON a.id = b.author WHERE b.id = $1;
-- name: new_books
SELECT b.id, b.title, a.first_name, a.last_name FROM books b JOIN authors a ON a.id = b.author
WHERE b.subject = $1 ORDER BY b.published DESC, b.id LIMIT 50;
-- name: best_sellers
SELECT b.id, b.title, a.first_name, a.last_name, sum(l.quantity) AS sold
FROM order_lines l JOIN books b ON b.id = l.book JOIN authors a ON a.id = b.author
WHERE b.subject = $1 AND l.order_id > (SELECT max(id) - 3333 FROM orders)
GROUP BY b.id, a.id ORDER BY sold DESC, b.id LIMIT 50;
-- name: search_subject
SELECT b.id, b.title, a.first_name, a.last_name FROM books b JOIN authors a ON a.id = b.author
WHERE b.subject = $1 ORDER BY b.title, b.id LIMIT 50;
-- name: search_title
SELECT b.id, b.title, a.first_name, a.last_name FROM books b JOIN authors a ON a.id = b.author
WHERE b.title LIKE $1 ORDER BY b.title, b.id LIMIT 50;
-- name: search_author
SELECT b.id, b.title, a.first_name, a.last_name FROM authors a JOIN books b ON b.author = a.id
WHERE a.last_name = $1 ORDER BY b.title, b.id LIMIT 50;
-- name: cart
SELECT l.book, l.quantity, b.title, b.price, b.list_price FROM cart_lines l JOIN books b ON b.id = l.book WHERE l.cart = $1 ORDER BY l.book;
-- name: password
SELECT id, password FROM customers WHERE login = $1;
-- name: customer
SELECT c.address, c.name, c.email, c.discount, a.street, a.city, a.zip, n.name
FROM customers c JOIN addresses a ON a.id = c.address JOIN countries n ON n.id = a.country WHERE c.id = $1;
-- name: countries
SELECT id, name FROM countries ORDER BY name;
-- name: latest_order
SELECT id FROM orders WHERE customer = $1 ORDER BY placed DESC, id DESC LIMIT 1;
-- name: order
SELECT o.*, p.card, p.paid, a.street, a.city, a.zip, n.name
FROM orders o JOIN payments p ON p.order_id = o.id JOIN addresses a ON a.id = o.ship_to JOIN countries n ON n.id = a.country WHERE o.id = $1;
-- name: order_lines
SELECT l.book, l.quantity, b.title, b.publisher, b.price FROM order_lines l JOIN books b ON b.id = l.book WHERE l.order_id = $1;
-- name: stock
SELECT id, stock FROM books WHERE id = ANY($1);
-- name: bought_together
SELECT other.book FROM order_lines this JOIN order_lines other ON other.order_id = this.order_id
WHERE this.book = $1 AND other.book <> $1 GROUP BY other.book ORDER BY sum(other.quantity) DESC, other.book LIMIT 5;

-- name: add_cart
INSERT INTO carts DEFAULT VALUES RETURNING id;
-- name: add_to_cart
INSERT INTO cart_lines VALUES ($1, $2, 1) ON CONFLICT (cart, book) DO UPDATE SET quantity = cart_lines.quantity + 1;
-- name: set_quantity
UPDATE cart_lines SET quantity = $3 WHERE cart = $1 AND book = $2;
-- name: remove_from_cart
DELETE FROM cart_lines WHERE cart = $1 AND book = $2;
-- name: empty_cart
DELETE FROM cart_lines WHERE cart = $1;
-- name: add_address
INSERT INTO addresses (street, city, zip, country) VALUES ($1, $2, $3, $4) RETURNING id;
-- name: add_customer
INSERT INTO customers (login, password, name, email, address, notes) VALUES ($1, $2, $3, $4, $5, $6) RETURNING id;
-- name: log_in
UPDATE customers SET last_login = now() WHERE id = $1;
-- name: add_order
INSERT INTO orders (customer, total, ship_to) VALUES ($1, $2, $3) RETURNING id;
-- name: add_order_lines
INSERT INTO order_lines SELECT $1, book, quantity FROM cart_lines WHERE cart = $2;
-- name: add_payment
INSERT INTO payments (order_id, card, amount) VALUES ($1, $2, $3);
-- name: take_stock
UPDATE books SET stock = stock - l.quantity + CASE WHEN stock - l.quantity < 10 THEN 21 ELSE 0 END
FROM order_lines l WHERE l.order_id = $1 AND l.book = books.id;
-- name: revise_book
UPDATE books SET price = $2, thumbnail = $3, published = current_date WHERE id = $1;
-- name: set_related
UPDATE related_books SET related = ($2::int[])[place] WHERE book = $1 AND place <= cardinality($2::int[]);
