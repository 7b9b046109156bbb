-- The functions that train and inspect: their results, and their errors.
\pset format unaligned
\pset tuples_only on

DO $$ BEGIN PERFORM setseed(0.25); END $$;
CREATE TEMP TABLE items (id int PRIMARY KEY, v vector(3));
CREATE INDEX nearest ON items USING resinfer (v) WITH (pruning = res);
CREATE INDEX by_angle ON items USING resinfer (v vector_cosine_ops);
CREATE TEMP VIEW state AS
	SELECT state, metric, dimensions, trained_rows, changed_rows, training_queries, pruning_recall
	FROM resinfer_index_info('nearest');

-- With no rows, or few, there is no model, and search is exact.
TABLE state;
SELECT count(*) FROM resinfer_spectrum('nearest');
SELECT queries, k, recall IS NULL FROM resinfer_measure_recall('nearest');
INSERT INTO items SELECT i, ARRAY[random(), 4 * random(), 2 * random()] FROM generate_series(1, 499) i;
SELECT * FROM resinfer_measure_recall('nearest', '{"[1,1,1]","[0,2,1]"}', 600);
SELECT resinfer_train_projection('nearest');
SELECT resinfer_train_classifier('nearest');

INSERT INTO items SELECT i, ARRAY[random(), 4 * random(), 2 * random()] FROM generate_series(500, 1500) i;
SELECT resinfer_train_projection('nearest');
TABLE state;

-- A uniform variable of width w has variance w^2 / 12.
SELECT component, abs(variance / (width ^ 2 / 12) - 1) < 0.1, abs(explained - width ^ 2 / 21) < 0.03,
	   abs(cumulative - sum(explained) OVER (ORDER BY component)) < 1e-6
FROM resinfer_spectrum('nearest') JOIN (VALUES (1, 4.0), (2, 2.0), (3, 1.0)) w (component, width)
	USING (component);

SELECT stage, dimensions, neighbors_kept BETWEEN 0.97 AND 1, candidates_pruned BETWEEN 0.5 AND 1
FROM resinfer_train_classifier('nearest', ARRAY(SELECT v FROM items WHERE id <= 100), 0.99);
INSERT INTO items VALUES (0, '[1,1,1]');
TABLE state;

SELECT queries, k, recall >= 0.95 FROM resinfer_measure_recall('nearest');
SET resinfer.probes = 1;
SET resinfer.ef_search = 1;
SELECT recall < 0.95 FROM resinfer_measure_recall('nearest');
SET resinfer.target_recall = 1;
SELECT k, recall FROM resinfer_measure_recall('nearest', k => 50);
RESET ALL;

-- Bad arguments.
CREATE TEMP VIEW good AS SELECT ARRAY(SELECT v FROM items WHERE id BETWEEN 1 AND 100) AS vectors;
SELECT resinfer_train_projection(NULL);
SELECT resinfer_train_projection('nearest', vectors[:99]) FROM good;
SELECT resinfer_train_projection('nearest', '{}');
SELECT resinfer_train_projection('nearest', vectors || '[1,2]'::vector) FROM good;
SELECT resinfer_train_projection('nearest', vectors || NULL::vector) FROM good;
SELECT resinfer_train_projection('by_angle', vectors || '[0,0,0]'::vector) FROM good;
SELECT resinfer_train_classifier(NULL);
SELECT resinfer_train_classifier('nearest', vectors[:19]) FROM good;
SELECT resinfer_train_classifier('nearest', vectors || '[1,2,3,4]'::vector) FROM good;
SELECT resinfer_train_classifier('nearest', vectors || NULL::vector) FROM good;
SELECT resinfer_train_classifier('nearest', pruning_recall => NULL);
SELECT resinfer_train_classifier('nearest', pruning_recall => 1);
SELECT resinfer_train_classifier('nearest', pruning_recall => 'NaN');
SELECT resinfer_measure_recall(NULL);
SELECT resinfer_measure_recall('nearest', '{}');
SELECT resinfer_measure_recall('nearest', '{"[1]"}');
SELECT resinfer_measure_recall('nearest', '{NULL}');
SELECT resinfer_measure_recall('nearest', k => NULL);
SELECT resinfer_measure_recall('nearest', k => 0);
SELECT resinfer_measure_recall('nearest', k => 2147483647);

-- Other relations.
CREATE TEMP TABLE parts (v vector(3), id int) PARTITION BY HASH (id);
CREATE INDEX parts_nearest ON parts USING resinfer (v);
SELECT resinfer_train_projection('items');
SELECT resinfer_train_projection('items_pkey');
SELECT resinfer_train_classifier('items_pkey');
SELECT resinfer_train_projection('parts_nearest');
SELECT resinfer_index_info('items_pkey');
SELECT resinfer_spectrum('items_pkey');
SELECT resinfer_measure_recall('items_pkey');
SELECT resinfer_index_info(0);

BEGIN READ ONLY;
SELECT resinfer_train_projection('nearest');
ROLLBACK;

-- None of that changed the index.
TABLE state;
SELECT resinfer_verify('nearest');

-- A sample or queries that say nothing leave the answers right.
SELECT resinfer_train_projection('nearest', array_fill('[5,5,5]'::vector, ARRAY[100]));
SELECT recall >= 0.95 FROM resinfer_measure_recall('nearest');
SELECT resinfer_train_projection('nearest');
SELECT count(*) FROM resinfer_train_classifier('nearest', array_fill('[1e30,0,0]'::vector, ARRAY[20]));
SELECT recall >= 0.95 FROM resinfer_measure_recall('nearest');
