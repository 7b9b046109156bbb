-- What a scan reports of itself, and how it orders by several keys.
\pset format unaligned
\pset tuples_only on

SELECT * FROM resinfer_scan_stats();

DO $$ BEGIN PERFORM setseed(0.25); END $$;
CREATE TEMP TABLE items AS
	SELECT id, array_agg(random() / j)::vector(96) AS v
	FROM generate_series(1, 2000) id, generate_series(1, 96) j GROUP BY id ORDER BY id;
SELECT v AS q FROM items WHERE id = 1 \gset
SET enable_sort = off;

CREATE INDEX nearest ON items USING resinfer (v) WITH (structure = ivf, pruning = res);
SELECT id FROM items ORDER BY v <-> :'q' LIMIT 1;
SELECT returned, rechecks, held_back, candidates BETWEEN 10 AND 1999, pages_read > 0,
	   cardinality(pruned) = stages, copies_read BETWEEN 10 AND candidates / 2,
	   (SELECT sum(n) FROM unnest(pruned) n) + copies_read <= candidates,
	   dimensions_scanned BETWEEN 96 * copies_read AND 96 * candidates
FROM resinfer_scan_stats(), resinfer_index_info('nearest');

-- The statistics are the last scan's alone, and follow an open cursor.
BEGIN;
DECLARE c CURSOR FOR SELECT id FROM items ORDER BY v <-> :'q';
MOVE 100 IN c;
SELECT returned FROM resinfer_scan_stats();
MOVE ALL IN c;
COMMIT;
SELECT returned, copies_read FROM resinfer_scan_stats();

-- Rows that a filter rejects count as returned.
SELECT count(*) FROM (SELECT id FROM items WHERE id % 100 = 0 ORDER BY v <-> :'q' LIMIT 5000) scan;
SELECT returned FROM resinfer_scan_stats();

-- With too little effort some rows are found late.  Without a LIMIT the scan is exact.
SET resinfer.probes = 1;
SELECT count(*) FROM (SELECT id FROM items ORDER BY v <-> :'q' LIMIT 5000) scan;
SELECT held_back > 0, effort > 0, returned FROM resinfer_scan_stats();
SELECT count(*) FROM (SELECT id FROM items ORDER BY v <-> :'q') scan;
SELECT held_back, effort, returned FROM resinfer_scan_stats();
RESET resinfer.probes;

DROP INDEX nearest;
CREATE INDEX nearest ON items USING resinfer (v) WITH (structure = ivf, pruning = none);
SELECT id FROM items ORDER BY v <-> :'q' LIMIT 1;
SELECT pruned, dimensions_scanned = 96 * copies_read FROM resinfer_scan_stats();

SELECT id FROM items ORDER BY v <-> '[1,2]' LIMIT 1;

-- A lattice has many ties for a second key to break.
CREATE TEMP TABLE grid AS
	SELECT ARRAY[x, y]::vector(2) AS v FROM generate_series(-25, 25) x, generate_series(-25, 25) y
	UNION ALL VALUES (NULL::vector(2));
ANALYZE grid;
CREATE FUNCTION pg_temp.sorts_right(op text, first text, second text, tail text) RETURNS boolean
LANGUAGE plpgsql AS $$
DECLARE
	query text := 'ARRAY(SELECT (a, b) FROM (SELECT (v %1$s %2$s) %4$s AS a, (v %1$s %3$s) %4$s AS b
							FROM grid ORDER BY 1, 2 %5$s) scan)';
	same boolean;
BEGIN
	EXECUTE format('SELECT %s = %s', format(query, op, first, second, '', tail),
				   format(query, op, first, second, '+ 0', tail)) INTO same;
	RETURN same;
END $$;
CREATE TEMP VIEW faults AS
	SELECT * FROM unnest('{<->, <=>, <#>}'::text[]) op,
		unnest(ARRAY['''[3,0]''', '''[0,0]''', '(SELECT NULL::vector)']) first,
		unnest(ARRAY['''[7,100]''', '''[0,0]''', '(SELECT NULL::vector)']) second,
		unnest(ARRAY['', 'LIMIT 7', 'LIMIT 5000']) tail
	WHERE pg_temp.sorts_right(op, first, second, tail) IS NOT TRUE;

SET jit = off;
SET resinfer.target_recall = 1;
CREATE INDEX by_distance ON grid USING resinfer (v) WITH (structure = ivf);
CREATE INDEX by_angle ON grid USING resinfer (v vector_cosine_ops) WITH (structure = ivf);
CREATE INDEX by_product ON grid USING resinfer (v vector_ip_ops) WITH (structure = ivf);
EXPLAIN (COSTS OFF) SELECT v FROM grid ORDER BY v <-> '[3,0]', v <-> '[7,100]';
EXPLAIN (COSTS OFF) SELECT v FROM grid ORDER BY v <-> '[3,0]', v <-> '[7,100]' LIMIT 7;
TABLE faults;

ALTER INDEX by_distance SET (structure = hnsw);
ALTER INDEX by_angle SET (structure = hnsw);
ALTER INDEX by_product SET (structure = hnsw);
REINDEX TABLE grid;
TABLE faults;

-- Equal rows are put in order by their true distances, and keep their ctid.
CREATE TEMP TABLE pairs AS
	SELECT id, ARRAY[id / 2 * 0.1, 0.37]::vector(2) AS v FROM generate_series(0, 199) id;
CREATE INDEX ON pairs USING resinfer (v);
SELECT array_agg(id ORDER BY id) FROM pairs
WHERE ctid IN (SELECT ctid FROM pairs ORDER BY v <-> '[0.32,0]' LIMIT 4);
SELECT rechecks >= 4 FROM resinfer_scan_stats();
SELECT id FROM pairs WHERE id % 2 = 0 ORDER BY v <-> '[0.32,0]' LIMIT 3 FOR UPDATE;
SELECT (SELECT id / 2 FROM pairs WHERE ctid >= '(0,5)' ORDER BY v <-> p.v LIMIT 1 FOR UPDATE)
FROM pairs p WHERE id IN (0, 20);
BEGIN;
DECLARE c CURSOR FOR SELECT id FROM pairs ORDER BY v <-> '[0.32,0]';
MOVE 3 IN c;
DELETE FROM pairs WHERE CURRENT OF c RETURNING id / 2;
COMMIT;
