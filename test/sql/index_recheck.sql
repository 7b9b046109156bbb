-- Rows come in equal pairs, so each is flagged for recheck.
CREATE TABLE pairs (id int, v vector(2));
INSERT INTO pairs SELECT i, ARRAY[i / 2, 0] FROM generate_series(0, 99) i;
CREATE INDEX ON pairs USING resinfer (v);
CREATE SEQUENCE tested;
SET enable_seqscan = off;
SET track_functions = 'all';

CREATE FUNCTION search(filter text, OUT ids int[], OUT distances bigint)
LANGUAGE plpgsql AS $$
DECLARE
	distance oid := oprcode FROM pg_operator WHERE oid = '<->(vector,vector)'::regoperator;
	earlier bigint := coalesce(pg_stat_get_xact_function_calls(distance), 0);
BEGIN
	EXECUTE format('SELECT ARRAY(SELECT id FROM pairs WHERE %s ORDER BY v <-> ''[30.2,0]'')',
				   filter) INTO ids;
	distances := coalesce(pg_stat_get_xact_function_calls(distance), 0) - earlier;
END
$$;

-- Only the rows that pass the filter have their distance computed.
SELECT * FROM search('id % 20 = 0');
SELECT * FROM search('nullif(id % 20, 1) < 2');
SELECT * FROM search('id % 20 = (SELECT 1)');

-- These filters come after the recheck, and see each row once.
SELECT * FROM search($$(id + 0 * nextval('tested')) % 20 = 0$$);
SELECT currval('tested') AS tested;
SELECT * FROM search('vector_norm(v)::int % 20 = 0 AND id % 2 = 0');
SELECT * FROM search($$to_tsvector('simple', (id % 20)::text) = to_tsvector('simple', '0')$$);

-- The filter follows a parameter from one scan to the next.
SELECT rest, ARRAY(SELECT id FROM pairs WHERE id % 20 = rest ORDER BY v <-> '[30.2,0]' LIMIT 3)
FROM generate_series(0, 2) rest;

DROP FUNCTION search;
DROP SEQUENCE tested;
DROP TABLE pairs;
