-- A distance that only gives the order is not computed; one that is read is computed once.
CREATE TABLE unread (id int, v vector(2));
INSERT INTO unread SELECT i, ARRAY[i / 2, 0] FROM generate_series(0, 199) i;
CREATE INDEX ON unread USING resinfer (v);
SET enable_sort = off;
SET jit = off;
SET track_functions = 'all';

-- The distances that a query computes, other than the scan's rechecks.
CREATE FUNCTION output_distances(query text) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
	distance oid := oprcode FROM pg_operator WHERE oid = '<->(vector,vector)'::regoperator;
	earlier bigint := coalesce(pg_stat_get_xact_function_calls(distance), 0);
BEGIN
	EXECUTE query;
	RETURN coalesce(pg_stat_get_xact_function_calls(distance), 0) - earlier - (resinfer_scan_stats()).rechecks;
END
$$;

SELECT output_distances($$SELECT id FROM unread ORDER BY v <-> '[3.2,0]' LIMIT 4$$);
SELECT output_distances($$SELECT id FROM unread ORDER BY '[3.2,0]' <-> v LIMIT 4 OFFSET 20$$);
SELECT output_distances($$SELECT id FROM unread WHERE id % 9 = 0 ORDER BY v <-> '[3.2,0]' LIMIT 4$$);
SELECT output_distances($$SELECT v <-> '[3.2,0]' FROM unread WHERE id % 2 = 0 ORDER BY 1 LIMIT 4$$);

-- Equal rows are rechecked, and the output takes those distances, but no other from them.
SELECT output_distances($$SELECT v <-> '[3.2,0]' FROM unread ORDER BY 1 LIMIT 4$$);
SELECT output_distances($$SELECT 1 - ('[3.2,0]' <-> v) FROM unread ORDER BY v <-> '[3.2,0]' LIMIT 4$$);
SELECT 1 - (v <-> '[3.25,0]') AS similarity, v <-> '[0,0]' AS other
FROM unread ORDER BY v <-> '[3.25,0]' LIMIT 4;

-- Locked rows are sorted afterwards, which takes one distance each.
SELECT output_distances($$SELECT id FROM unread ORDER BY v <-> '[3.2,0]' LIMIT 4 FOR UPDATE$$);

-- Rows far apart need no recheck either.  Equal ones do, though the output lacks the distance.
SELECT id FROM unread WHERE id % 20 = 0 ORDER BY v <-> '[3.2,0]' LIMIT 2;
SELECT rechecks FROM resinfer_scan_stats();
SELECT id / 2 AS x FROM unread ORDER BY v <-> '[3.2,0]' LIMIT 6;
SELECT rechecks >= 6 AS rechecked FROM resinfer_scan_stats();

-- These read the distance above the scan.
SELECT count(*) FROM
	(SELECT id FROM unread ORDER BY v <-> '[3.2,0]' FETCH FIRST 3 ROWS WITH TIES) ties;
SELECT id FROM unread ORDER BY v <-> '[3.2,0]', id DESC LIMIT 4;
SELECT DISTINCT ON (v <-> '[3.2,0]') id / 2 AS x FROM unread ORDER BY v <-> '[3.2,0]' LIMIT 3;
SELECT rank() OVER (ORDER BY v <-> '[3.2,0]') FROM unread ORDER BY v <-> '[3.2,0]' LIMIT 4;
(SELECT id / 2 AS x, v <-> '[3,0]' AS distance FROM unread ORDER BY 2 LIMIT 2)
UNION ALL
(SELECT id / 2, v <-> '[9.5,0]' FROM unread WHERE id = 18 ORDER BY 2 LIMIT 1)
ORDER BY distance;

-- An outer query that wants the same order computes the distance for itself.
SELECT id / 2 AS x FROM (
	(SELECT * FROM unread ORDER BY v <-> '[3.2,0]' LIMIT 2 OFFSET 4)
	UNION ALL
	(SELECT * FROM unread ORDER BY v <-> '[3.2,0]' LIMIT 4)) parts
ORDER BY v <-> '[3.2,0]';
SELECT count(*) FROM (
	SELECT FROM (SELECT * FROM unread ORDER BY v <-> '[3.2,0]' LIMIT 9) nearest
	ORDER BY v <-> '[3.2,0]' FETCH FIRST 3 ROWS WITH TIES) ties;

DROP FUNCTION output_distances;
DROP TABLE unread;
