-- No shift may ever be seen, or left, with nobody on call.
CREATE TABLE doctors (shift int, id int, on_call bool NOT NULL, PRIMARY KEY (shift, id));
INSERT INTO doctors SELECT shift, id, true FROM generate_series(1, 4) shift, generate_series(1, 2) id;
CREATE TABLE changes (seen_on_call int NOT NULL);
CREATE VIEW audit AS
SELECT count(*) AS commits,
       min(seen_on_call) > 0 AND (SELECT count(DISTINCT shift) FROM doctors WHERE on_call) = 4 AS holds
FROM changes;
