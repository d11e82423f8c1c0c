-- Fights with stock.sql over the same rows, and begins on another table. Takes -D rows=N.
\set id random(1, :rows)
BEGIN ISOLATION LEVEL SERIALIZABLE;
INSERT INTO orders (item) VALUES (:id) RETURNING id AS order_id \gset
SELECT qty - 1 AS remaining FROM stock WHERE id = :id AND qty > 0 \gset
UPDATE stock SET qty = :remaining WHERE id = :id;
COMMIT;
