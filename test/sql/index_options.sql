-- Options and settings take effect, and bad ones are refused with their cause.
\pset format unaligned
\pset tuples_only on

DO $$ BEGIN PERFORM setseed(0.25); END $$;
CREATE TEMP TABLE items AS
	SELECT id, ARRAY[random(), random(), random(), random()]::vector(4) AS v
	FROM generate_series(1, 2000) id;
ANALYZE items;

CREATE INDEX ON items USING resinfer (v) WITH (structure = tree);
CREATE INDEX ON items USING resinfer (v) WITH (pruning = magic);
CREATE INDEX ON items USING resinfer (v) WITH (lists = -1);
CREATE INDEX ON items USING resinfer (v) WITH (lists = 100000001);
CREATE INDEX ON items USING resinfer (v) WITH (m = 1);
CREATE INDEX ON items USING resinfer (v) WITH (ef_construction = 1001);
CREATE INDEX ON items USING resinfer (v) WITH (copy_bits = 12);
CREATE INDEX ON items USING resinfer (v) WITH (target_recall = 0);
CREATE INDEX ON items USING resinfer (v) WITH (target_recall = 97);
CREATE INDEX ON items USING resinfer (v) WITH (target_recall = 'NaN');
CREATE INDEX ON items USING resinfer (v) WITH (auto_train = sometimes);
CREATE INDEX ON items USING resinfer (v) WITH (complete_thresholds = mostly);
CREATE INDEX ON items USING resinfer (v) WITH (probes = 3);
CREATE INDEX ON items USING resinfer (v, v);
CREATE INDEX ON items USING resinfer (v) INCLUDE (id);
CREATE INDEX ON items USING resinfer (v DESC);
CREATE INDEX ON items USING resinfer (id);
CREATE INDEX ON items USING resinfer (id, v);
CREATE INDEX ON items USING resinfer (v, (id::numeric));
CREATE UNIQUE INDEX ON items USING resinfer (v);

SET resinfer.target_recall = 1.5;
SET resinfer.probes = -1;
SET resinfer.ef_search = -1;
SET resinfer.complete_thresholds = mostly;
SET resinfer.enable_scan = sometimes;
SET resinfer.recall = 1;

SELECT opcname, opcdefault, amvalidate(c.oid)
FROM pg_opclass c JOIN pg_am a ON a.oid = opcmethod WHERE amname = 'resinfer' ORDER BY 1;

CREATE INDEX nearest ON items USING resinfer (v) WITH (structure = ivf, lists = 20, pruning = res);
CREATE TEMP VIEW model AS
	SELECT structure, pruning, lists, m, ef_construction, target_recall
	FROM resinfer_index_info('nearest');
TABLE model;

-- The effort spent on ten rows, or "exact" if every row's copy was read.
CREATE FUNCTION pg_temp.effort() RETURNS text LANGUAGE plpgsql SET enable_sort = off AS $$
BEGIN
	PERFORM id FROM items ORDER BY v <-> '[0.5,0.5,0.5,0.5]' LIMIT 5;
	RETURN CASE WHEN copies_read >= 2000 THEN 'exact' ELSE effort::text END
		FROM resinfer_scan_stats();
END $$;

-- A search starts at a share of the typical effort, and goes on as far as it must.
SELECT pg_temp.effort()::int BETWEEN 0.3 * effort AND 3 * effort FROM resinfer_index_info('nearest');
SET resinfer.probes = 7;
SET resinfer.ef_search = 33;
SELECT pg_temp.effort();

-- A hand-set effort outranks any target but the setting for exact search.
SET resinfer.target_recall = 0.5;
SELECT pg_temp.effort();
SET resinfer.target_recall = 1;
SELECT pg_temp.effort();
RESET ALL;

-- The target takes effect at once, and the setting outranks it.
ALTER INDEX nearest SET (target_recall = 1);
SELECT pg_temp.effort();
SET resinfer.target_recall = 0.01;
SELECT pg_temp.effort();
RESET ALL;

-- At the least effort, only a complete search finds all rows within a threshold.  The setting
-- outranks the option.
CREATE FUNCTION pg_temp.finds_all() RETURNS boolean LANGUAGE sql
SET resinfer.probes = 1 SET enable_seqscan = off SET jit = off AS $$
	SELECT (SELECT count(*) FROM items WHERE v <-> '[0.5,0.5,0.5,0.5]' < 0.2) = count(*)
	FROM items WHERE sqrt((v <-> '[0.5,0.5,0.5,0.5]') ^ 2) < 0.2
$$;
ALTER INDEX nearest RESET (target_recall);
SELECT pg_temp.finds_all();
SET resinfer.complete_thresholds = off;
SELECT pg_temp.finds_all();
RESET ALL;
ALTER INDEX nearest SET (complete_thresholds = off);
SELECT pg_temp.finds_all();
SET resinfer.complete_thresholds = on;
SELECT pg_temp.finds_all();
RESET ALL;
ALTER INDEX nearest RESET (complete_thresholds);

-- Without enable_scan no query uses the index, however dear the other plans are.
CREATE FUNCTION pg_temp.scans(clauses text) RETURNS bigint LANGUAGE plpgsql
SET enable_seqscan = off SET enable_sort = off SET jit = off AS $$
DECLARE
	earlier bigint := pg_stat_get_xact_numscans('nearest'::regclass);
BEGIN
	EXECUTE 'SELECT id FROM items ' || clauses;
	RETURN pg_stat_get_xact_numscans('nearest'::regclass) - earlier;
END $$;
CREATE TEMP VIEW scans AS SELECT
	pg_temp.scans($$ORDER BY v <-> '[0,0,0,0]' LIMIT 5$$) AS limited,
	pg_temp.scans($$ORDER BY v <-> '[0,0,0,0]'$$) AS whole,
	pg_temp.scans($$WHERE v <-> '[0,0,0,0]' < 0.2$$) AS threshold;
TABLE scans;
SET resinfer.enable_scan = off;
TABLE scans;
RESET ALL;

-- The other options wait for the next training.
ALTER INDEX nearest SET (structure = hnsw, pruning = bits, m = 8, ef_construction = 40);
TABLE model;
SELECT resinfer_train_projection('nearest');
TABLE model;
SET resinfer.probes = 7;
SET resinfer.ef_search = 33;
SELECT pg_temp.effort();
RESET ALL;

-- There are never more lists than rows.
ALTER INDEX nearest SET (structure = ivf, lists = 5000);
REINDEX INDEX nearest;
SELECT lists BETWEEN 1000 AND 2000 FROM model;

-- Without auto_train VACUUM leaves a stale index, which can still be trained by hand.
ALTER INDEX nearest SET (lists = 20, auto_train = off);
DELETE FROM items WHERE id > 1000;
VACUUM items;
SELECT state FROM resinfer_index_info('nearest');
SELECT resinfer_train_projection('nearest');
SELECT state FROM resinfer_index_info('nearest');
