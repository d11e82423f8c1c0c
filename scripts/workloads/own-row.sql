-- Orders that never collide: each client has an item of its own.
\set id 1 + :client_id * 300
BEGIN ISOLATION LEVEL SERIALIZABLE;
SELECT qty FROM stock WHERE id = :id \gset
INSERT INTO orders (item) VALUES (:id);
UPDATE stock SET qty = :qty - 1 WHERE id = :id;
COMMIT;
