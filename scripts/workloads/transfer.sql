-- Transfers both ways between two accounts. The first statements name different rows, and collide
-- all the same. Rows are written in one order, so that no run is spent waiting for deadlocks.
\set source random(1, 2)
BEGIN ISOLATION LEVEL SERIALIZABLE;
SELECT balance FROM accounts WHERE id = :source \gset
\set amount least(:balance, random(1, 20))
\set change case when :source = 1 then -:amount else :amount end
UPDATE accounts SET balance = balance + :change WHERE id = 1;
UPDATE accounts SET balance = balance - (:change) WHERE id = 2;
INSERT INTO transfers VALUES (:source, :amount);
COMMIT;
