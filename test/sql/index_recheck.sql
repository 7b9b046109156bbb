-- Rows come in equal pairs, so only their true distances can order them.
CREATE TABLE pairs (id int, v vector(2));
INSERT INTO pairs SELECT i, ARRAY[i / 2, 0] FROM generate_series(0, 99) i;
CREATE INDEX ON pairs USING resinfer (v);
CREATE SEQUENCE tested;
SET enable_sort = off;
SET jit = off;
SET track_functions = 'all';

-- The scan's own calls of the operator are tracked like an expression's.
CREATE FUNCTION search(filter text, OUT ids int[], OUT distances bigint)
LANGUAGE plpgsql AS $$
DECLARE
	distance oid := oprcode FROM pg_operator WHERE oid = '<->(vector,vector)'::regoperator;
	earlier bigint := coalesce(pg_stat_get_xact_function_calls(distance), 0);
BEGIN
	EXECUTE format('SELECT ARRAY(SELECT id FROM pairs WHERE %s ORDER BY v <-> ''[30.2,0]'' LIMIT 100)',
				   filter) INTO ids;
	distances := coalesce(pg_stat_get_xact_function_calls(distance), 0) - earlier;
END
$$;

-- Only rows that pass the filter have their distance computed, and only if it is in doubt.
SELECT * FROM search('id / 2 % 20 = 0');
SELECT * FROM search('id % 20 = 0');
SELECT * FROM search('nullif(id % 20, 1) < 2');
SELECT * FROM search('id % 20 = (SELECT 1)');

-- The same holds of volatile and costly filters, and they see each row once.
SELECT * FROM search($$(id + 0 * nextval('tested')) / 2 % 20 = 0$$);
SELECT currval('tested') AS tested;
SELECT * FROM search('vector_norm(v)::int % 20 = 0');
SELECT * FROM search($$to_tsvector('simple', (id / 2 % 20)::text) = to_tsvector('simple', '0')$$);

-- Under default settings too, a volatile filter sees each row once.
RESET enable_sort;
ALTER SEQUENCE tested RESTART;
SELECT ids FROM search($$(id + 0 * nextval('tested')) = 7$$);
SELECT currval('tested') AS tested;
SET enable_sort = off;

-- The filter follows a parameter from one scan to the next.
SELECT rest, ARRAY(SELECT id FROM pairs WHERE id % 20 = rest ORDER BY v <-> '[30.2,0]' LIMIT 3)
FROM generate_series(0, 2) rest;

DROP FUNCTION search;
DROP SEQUENCE tested;
DROP TABLE pairs;
