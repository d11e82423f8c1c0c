-- Write skew: a doctor goes off call if the other is on, and otherwise comes back.
\set shift random(1, 4)
\set doctor random(1, 2)
BEGIN ISOLATION LEVEL SERIALIZABLE;
SELECT count(*) AS present FROM doctors WHERE shift = :shift AND on_call \gset
UPDATE doctors SET on_call = :present < 2 WHERE shift = :shift AND id = :doctor;
INSERT INTO changes VALUES (:present);
COMMIT;
