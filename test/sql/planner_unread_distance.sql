-- A distance that only gives the order is not computed; one that is read always is.
CREATE TABLE unread (id int, v vector(2));
INSERT INTO unread SELECT i, ARRAY[i / 2, 0] FROM generate_series(0, 199) i;
CREATE INDEX ON unread USING resinfer (v);
SET enable_seqscan = off;

CREATE FUNCTION scan_output(query text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
	plan jsonb;
BEGIN
	EXECUTE 'EXPLAIN (VERBOSE, FORMAT JSON) ' || query INTO plan;
	RETURN jsonb_path_query_first(plan, 'strict $.** ? (@."Node Type" == "Index Scan")."Output"');
END
$$;

SELECT scan_output($$SELECT id FROM unread ORDER BY v <-> '[3.2,0]' LIMIT 4$$);
SELECT scan_output($$SELECT id FROM unread ORDER BY '[3.2,0]' <-> v LIMIT 4 FOR UPDATE$$);
SELECT scan_output($$SELECT v <-> '[3.2,0]' FROM unread ORDER BY 1 LIMIT 4$$);

-- Equal rows are rechecked, with the executor's own copy of the expression.
SELECT id / 2 AS x FROM unread ORDER BY v <-> '[3.2,0]' LIMIT 6;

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

DROP FUNCTION scan_output;
DROP TABLE unread;
