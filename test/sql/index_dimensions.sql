-- An index on a column or expression without declared dimensions takes them from its rows.
SET enable_seqscan = off;
SET enable_sort = off;
CREATE FUNCTION pg_temp.scans(query text) RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
	line text;
BEGIN
	FOR line IN EXECUTE 'EXPLAIN (COSTS OFF) ' || query LOOP
		RETURN QUERY SELECT ltrim(line, ' ->') WHERE line ~ 'Scan|Index';
	END LOOP;
END $$;
CREATE TABLE plain (id int, v vector) WITH (autovacuum_enabled = off);
CREATE INDEX plain_index ON plain USING resinfer (v vector_cosine_ops);
\set dimensions 'SELECT dimensions, resinfer_verify(''plain_index'') FROM resinfer_index_info(''plain_index'')'

-- Until then everything works on it, and any query finds its NULL rows.
INSERT INTO plain VALUES (1, NULL);
:dimensions;
SELECT pg_temp.scans($$SELECT id FROM plain ORDER BY v <=> '[1,2]' LIMIT 5$$);
SELECT id FROM plain ORDER BY v <=> '[1,2]' LIMIT 5;
SELECT id FROM plain ORDER BY v <=> '[1,2,3]' NULLS FIRST LIMIT 5;
SELECT id FROM plain WHERE v <=> '[1,2]' < 1;
SELECT resinfer_prewarm('plain_index'), * FROM resinfer_measure_recall('plain_index');
SELECT count(*) FROM resinfer_spectrum('plain_index');
SELECT resinfer_train_projection('plain_index');
SELECT resinfer_train_classifier('plain_index');
SELECT resinfer_measure_recall('plain_index', ARRAY['[1,2]']::vector[]);

-- The first vector decides.
INSERT INTO plain VALUES (2, '[1,0]'), (3, '[1,1]');
INSERT INTO plain VALUES (4, '[1,1,1]');
INSERT INTO plain VALUES (4, '[0,0,0]');
VACUUM plain;
:dimensions;
SELECT id FROM plain ORDER BY v <=> '[1,2]' LIMIT 5;

-- A query of other dimensions fails if it meets a vector, as it would without the index.
SELECT id FROM plain ORDER BY v <=> '[1,2,3]' LIMIT 5;
SELECT id FROM plain ORDER BY v <=> '[1,2,3]' NULLS FIRST LIMIT 1;
SELECT id FROM plain WHERE v <=> '[1,2,3]' < 1;
SELECT id FROM plain WHERE id = 1 ORDER BY v <=> '[1,2,3]' LIMIT 5;

-- The same in a plain index scan.
\set ranked 'SELECT id, rank() OVER (ORDER BY v <=> ''[1,2,3]'') FROM plain'
SELECT pg_temp.scans(:'ranked' || ' WHERE id = 1');
:ranked WHERE id = 1;
:ranked;

-- Deleted rows hold the dimensions until VACUUM, and NULL rows outlast them.
UPDATE plain SET v = NULL;
SELECT id FROM plain ORDER BY v <=> '[1,2,3]', id LIMIT 5;
UPDATE plain SET v = '[1,1,1]' WHERE id = 3;
VACUUM plain;
:dimensions;
UPDATE plain SET v = '[1,1,1]' WHERE id = 3;
SELECT id FROM plain ORDER BY v <=> '[1,2,3]', id LIMIT 5;
:dimensions;

-- A zero vector has no distance, but it has dimensions.
UPDATE plain SET v = '[0,0,0]' WHERE id = 3;
VACUUM plain;
:dimensions;
SELECT id FROM plain ORDER BY v <=> '[1,2]' LIMIT 5;
TRUNCATE plain;
:dimensions;
INSERT INTO plain VALUES (1, '[0]');
REINDEX TABLE plain;
:dimensions;

-- An index outlives its column's declared dimensions.
DROP TABLE plain;
CREATE TABLE plain AS SELECT 1 AS id, '[1,2]'::vector(2) AS v;
CREATE INDEX plain_index ON plain USING resinfer (v);
ALTER TABLE plain ALTER v TYPE vector, SET (autovacuum_enabled = off);
INSERT INTO plain VALUES (2, '[1,2,3]');
DELETE FROM plain;
VACUUM plain;
INSERT INTO plain VALUES (2, '[1,2,3]');
REINDEX TABLE plain;
VACUUM FULL plain;
SELECT id FROM plain ORDER BY v <-> '[1,2,3]' LIMIT 5;

-- With declared dimensions, VACUUM leaves them.
ALTER TABLE plain ALTER v TYPE vector(3);
DELETE FROM plain;
VACUUM plain;
SELECT dimensions FROM resinfer_index_info('plain_index');

-- Mixed dimensions need partial indexes, or an expression that has only one.
DROP TABLE plain;
CREATE TABLE plain (id int, v vector);
INSERT INTO plain VALUES (1, '[1,2]'), (2, '[3,4,5]'), (3, '[6,7,8]');
CREATE INDEX ON plain USING resinfer (v);
CREATE INDEX plain_three ON plain USING resinfer (v) WHERE vector_dims(v) = 3;
CREATE INDEX plain_start ON plain USING resinfer (subvector(v, 1, 2));
SELECT pg_temp.scans($$SELECT id FROM plain WHERE vector_dims(v) = 3 ORDER BY v <-> '[6,6,6]' LIMIT 5$$);
SELECT id FROM plain WHERE vector_dims(v) = 3 ORDER BY v <-> '[6,6,6]' LIMIT 5;
SELECT pg_temp.scans($$SELECT id FROM plain ORDER BY subvector(v, 1, 2) <-> '[3,3]' LIMIT 5$$);
SELECT id FROM plain ORDER BY subvector(v, 1, 2) <-> '[3,3]' LIMIT 5;
DROP TABLE plain;

-- Each partition has its own.  The filter here prunes none.
CREATE TABLE plain (id int, model text, v vector) PARTITION BY LIST (model);
CREATE TABLE plain_a PARTITION OF plain FOR VALUES IN ('a');
CREATE TABLE plain_b PARTITION OF plain FOR VALUES IN ('b');
CREATE INDEX ON plain USING resinfer (v);
INSERT INTO plain VALUES (1, 'a', '[1,2]'), (2, 'b', '[3,4,5]'), (3, 'b', '[6,7,8]');
SELECT pg_temp.scans($$SELECT id FROM plain WHERE id > 1 ORDER BY v <-> '[6,6,6]' LIMIT 5$$);
SELECT id FROM plain WHERE id > 1 ORDER BY v <-> '[6,6,6]' LIMIT 5;
SELECT id FROM plain ORDER BY v <-> '[6,6,6]' LIMIT 5;
DROP TABLE plain;
