-- The tables and searches of release 0.1.0.  scripts/record-release runs this with
-- :recording on.  Test 060 runs it with :recording off, and then swaps in the recorded
-- index files, so every row must get the same value and TID each time.

-- The table NAME has the index NAME_index, which was built on the first `rows` rows.
CREATE TABLE cases (
	name text PRIMARY KEY,
	dims int,
	rows int,
	shape text, -- of the data: flat, steep, tight or mixed
	metric text,
	options text,
	history text, -- untrained, trained, queries (trained on stored ones), or pending
	depths int[] DEFAULT '{10, 20, 50, 100}',
	searches int DEFAULT 24);

INSERT INTO cases VALUES
	('ivf_none', 72, 800, 'steep', 'l2', 'pruning = none, lists = 48', 'trained'),
	('ivf_adsampling', 72, 800, 'steep', 'ip', 'pruning = adsampling', 'trained'),
	('ivf_res', 72, 800, 'flat', 'l2', 'pruning = res, lists = 48', 'queries'),
	('ivf_pca', 72, 800, 'steep', 'cosine', 'pruning = pca, lists = 48', 'trained'),
	('ivf_opq', 72, 800, 'steep', 'ip', 'pruning = opq', 'trained'),
	('ivf_bits', 72, 800, 'flat', 'l2', 'pruning = bits, lists = 48', 'trained'),
	('hnsw_none', 72, 800, 'steep', 'ip', 'structure = hnsw, m = 6, pruning = none', 'trained'),
	('hnsw_adsampling', 72, 800, 'flat', 'l2', 'structure = hnsw, m = 6, pruning = adsampling', 'trained'),
	('hnsw_res', 72, 800, 'flat', 'ip', 'structure = hnsw, pruning = res', 'trained'),
	('hnsw_pca', 72, 800, 'flat', 'l2', 'structure = hnsw, m = 6, pruning = pca', 'trained'),
	('hnsw_opq', 72, 800, 'steep', 'l2', 'structure = hnsw, m = 6, pruning = opq', 'queries'),
	('hnsw_bits', 72, 800, 'steep', 'cosine', 'structure = hnsw, pruning = bits', 'trained'),
	('ivf_pending', 72, 520, 'flat', 'l2', 'pruning = res', 'pending'),
	('hnsw_pending', 72, 520, 'steep', 'l2', 'structure = hnsw, m = 6, pruning = bits', 'pending'),

	-- Up to 32 dimensions, a code of `bits` is a head alone.
	('narrow', 24, 800, 'steep', 'l2', 'pruning = bits, lists = 48', 'trained'),

	-- In tight clusters, the rounding of the query is much of an estimate's error.
	('tight', 72, 800, 'tight', 'l2', 'pruning = bits, lists = 48', 'trained'),

	-- Queries so easy, and so difficult, that the scaling of effort reaches its limits.
	('mixed', 24, 1600, 'mixed', 'l2', 'pruning = none, lists = 100', 'trained');

-- Of all widths whose rows span pages, 592 gains least by it; of all others, 720 would
-- gain most.  A row of 4,100 is longer than a page.
INSERT INTO cases VALUES
	('spanning', 592, 520, 'steep', 'l2', 'pruning = bits, lists = 8', 'queries', '{10}', 8),
	('not_spanning', 720, 40, 'flat', 'l2', 'structure = ivf', 'untrained', '{10}', 2),
	('longer_than_a_page', 4100, 20, 'flat', 'ip', 'structure = hnsw', 'untrained', '{10}', 2),

	-- A depth between each two of the recall curve's deeper steps.
	('deep', 6, 11000, 'flat', 'l2', 'pruning = none, lists = 200', 'trained',
		'{150, 300, 700, 1500, 3000, 7000}', 3);

-- An integer from -size to size.  Hash indexes keep hashint4() the same in every release.
CREATE FUNCTION noise(n int, j int, size int) RETURNS int IMMUTABLE
RETURN (hashint4(n * 8192 + j) & 2147483647) % (2 * size + 1) - size;

-- Point n lies in one of 40 clusters, though three in four 'mixed' points lie in none.
-- Small integers make files that compress well.
CREATE FUNCTION coordinate(n int, j int, dims int, shape text) RETURNS int IMMUTABLE
RETURN CASE
	WHEN shape = 'mixed' AND n % 4 <> 0 THEN noise(n, j, 30)
	WHEN shape IN ('tight', 'mixed') THEN noise(-1 - n % 40, j, 30) + noise(n, j, 3)
	WHEN dims < 10 THEN 8 * noise(-1 - n % 40, j, 9) + noise(n, j, 44)
	WHEN shape = 'steep' THEN (noise(-1 - n % 40, j, 9) + noise(n, j, 5)) * (1 + 12 / j)
	ELSE noise(-1 - n % 40, j, 9) + noise(n, j, 5) END;

CREATE FUNCTION row_vector(c cases, n int) RETURNS vector IMMUTABLE
RETURN ARRAY(SELECT coordinate(n, j, c.dims, c.shape) FROM generate_series(1, c.dims) j)::vector;

-- Every third query lies between two clusters, and some 'mixed' ones lie far out.
-- The fractions prevent ties.
CREATE FUNCTION query_vector(c cases, n int) RETURNS vector IMMUTABLE
RETURN ARRAY(
	SELECT (coordinate(100000 + n, j, c.dims, c.shape)
		+ coordinate(100000 + n + (n % 3 = 0)::int, j, c.dims, c.shape)) / 2::float8
		* CASE WHEN c.shape = 'mixed' AND n % 6 = 5 THEN 16 ELSE 1 END
		+ noise(110000 + n, j, 500000) / 1048576::float8
	FROM generate_series(1, c.dims) j)::vector;

CREATE FUNCTION operator_of(c cases) RETURNS text IMMUTABLE
RETURN CASE c.metric WHEN 'l2' THEN '<->' WHEN 'cosine' THEN '<=>' ELSE '<#>' END;

CREATE FUNCTION add_rows(c cases, first int, last int) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
	EXECUTE format('INSERT INTO %I SELECT n, row_vector($1, n) FROM generate_series($2, $3) n', c.name)
		USING c, first, last;
END $$;

CREATE FUNCTION create_index(c cases) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
	EXECUTE format('CREATE INDEX %I ON %I USING resinfer (v vector_%s_ops) WITH (%s)',
		c.name || '_index', c.name, c.metric, c.options);
END $$;

CREATE FUNCTION nearest(c cases, q vector, depth int, OUT ids int[])
LANGUAGE plpgsql SET enable_seqscan = off SET enable_sort = off SET jit = off AS $$
BEGIN
	EXECUTE format('SELECT ARRAY(SELECT id FROM %I ORDER BY v %s %L LIMIT %s)',
		c.name, operator_of(c), q, depth) INTO ids;
END $$;

-- What is recorded, a line at a time: the table, the index's state, then each search.
-- The targets fall between each two of the stored miss rates.
CREATE FUNCTION answers(c cases) RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
	targets text[] := '{0.6, 0.8, 0.9, 0.95, 0.97, 0.99, 0.997, 0.9995}';
	target text;
	q vector;
	depth int;
	ids int[];
BEGIN
	RETURN QUERY EXECUTE format(
		$q$SELECT md5(string_agg(concat(ctid, id, md5(vector_send(v))), '' ORDER BY id)) FROM %I$q$, c.name);
	RETURN QUERY SELECT (format_version, generation, state, structure, pruning, metric, dimensions,
			lists, m, ef_construction, code_bytes, stages, trained_rows, training_queries, effort)::text
		FROM resinfer_index_info((c.name || '_index')::regclass);
	FOR n IN 1 .. c.searches LOOP
		q := query_vector(c, n);
		target := set_config('resinfer.target_recall', targets[1 + n % 8], true);
		FOREACH depth IN ARRAY c.depths LOOP
			ids := nearest(c, q, depth);
			RETURN QUERY SELECT format(
				'query %s, target %s, limit %s: effort %s, candidates %s, pruned %s, copies_read %s, ids %s',
				n, target, depth, effort, candidates, pruned, copies_read, ARRAY(SELECT unnest(ids) ORDER BY 1))
				FROM resinfer_scan_stats();
		END LOOP;
	END LOOP;
	PERFORM set_config('resinfer.target_recall', '0', true);
END $$;

SELECT format('CREATE TABLE %I (id int, v vector(%s))', name, dims) FROM cases \gexec
SELECT add_rows(cases, 1, rows) FROM cases;

\if :recording
SELECT create_index(cases) FROM cases;
SELECT format('SELECT resinfer_train_projection(%L)', name || '_index')
FROM cases WHERE history <> 'untrained' \gexec
SELECT format('SELECT resinfer_train_classifier(%L, %L)', name || '_index',
	ARRAY(SELECT query_vector(cases, n) FROM generate_series(101, 160) n))
FROM cases WHERE history = 'queries' \gexec
\endif

-- Rows that came after training: ordinary ones, a NULL, a zero and a far outlier.
SELECT add_rows(cases, rows + 1, rows + rows / 20) FROM cases;
SELECT format('INSERT INTO %I VALUES (-1, NULL), (-2, %L)', name, array_fill(0, ARRAY[dims])::vector)
FROM cases \gexec
INSERT INTO ivf_res VALUES (-3, array_fill(1e9, ARRAY[72])::vector);

-- So many that the next VACUUM trains.  It is not run here, and nothing is inserted into
-- the space that VACUUM frees, which could differ between servers.
SELECT add_rows(cases, 2 * rows, 2 * rows + rows / 4) FROM cases WHERE history = 'pending';

SELECT format('DELETE FROM %I WHERE id %% 19 = 7', name), format('VACUUM (INDEX_CLEANUP ON) %I', name)
FROM cases WHERE history <> 'pending' \gexec

\if :recording
\else
SELECT create_index(cases) FROM cases;
\endif
