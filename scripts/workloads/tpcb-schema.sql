-- Returns pgbench's own tables to their first state. Every balance must add up to the history.
TRUNCATE pgbench_history;
UPDATE pgbench_accounts SET abalance = 0 WHERE abalance <> 0;
UPDATE pgbench_tellers SET tbalance = 0;
UPDATE pgbench_branches SET bbalance = 0;
VACUUM (FULL, ANALYZE) pgbench_tellers, pgbench_branches;
VACUUM pgbench_accounts;
CREATE VIEW audit AS
SELECT count(*) AS commits,
       sum(delta) = ALL (SELECT sum(abalance) FROM pgbench_accounts
                         UNION SELECT sum(tbalance) FROM pgbench_tellers
                         UNION SELECT sum(bbalance) FROM pgbench_branches) AS holds
FROM pgbench_history;
