-- Each balance must be what the recorded transfers make it, and never negative.
CREATE TABLE accounts (id int PRIMARY KEY, balance int NOT NULL) WITH (fillfactor = 50);
INSERT INTO accounts VALUES (1, 100), (2, 100);
CREATE TABLE transfers (source int NOT NULL, amount int NOT NULL);
CREATE VIEW audit AS
SELECT (SELECT count(*) FROM transfers) AS commits,
       bool_and(balance >= 0 AND balance = 100 + (
           SELECT sum(CASE source WHEN id THEN -amount ELSE amount END) FROM transfers)) AS holds
FROM accounts;
