-- pgbench -S, by clients that each first make settings of their own. Takes -D configured=0.
\if :configured = 0
\set memory 4096 + :client_id
SET work_mem = :memory;
SET app.tenant = :client_id;
\set configured 1
\endif
\set aid random(1, 100000 * :scale)
SELECT abalance FROM pgbench_accounts WHERE aid = :aid;
