-- Everyone orders the same two items, and which two changes four times a second.
\set choice random(1, 2)
SELECT floor(extract(epoch FROM now()) * 4) % 5000 * 2 + :choice AS id \gset
BEGIN ISOLATION LEVEL SERIALIZABLE;
SELECT qty FROM stock WHERE id = :id \gset
INSERT INTO orders (item) VALUES (:id);
UPDATE stock SET qty = :qty - 1 WHERE id = :id;
COMMIT;
