-- One order in ten is for the same item. The others should not have to wait for it.
\set id case when random(1, 10) = 1 then 1 else random(2, 20000) end
BEGIN ISOLATION LEVEL SERIALIZABLE;
SELECT qty FROM stock WHERE id = :id \gset
\sleep 2 ms
INSERT INTO orders (item) VALUES (:id);
UPDATE stock SET qty = :qty - 1 WHERE id = :id;
COMMIT;
