-- An array of numbers may stand for one operand of a distance, and the index serves that.
\pset format unaligned
\pset tuples_only on

CREATE TEMP TABLE points AS
	SELECT i AS id, ARRAY[i, 1]::vector(2) AS v, ARRAY[i, 1]::halfvec(2) AS h FROM generate_series(1, 100) i;
CREATE INDEX by_vector ON points USING resinfer (v);
CREATE INDEX by_halfvec ON points USING resinfer (h halfvec_cosine_ops);
SET enable_sort = off;

SELECT v <-> '{0,5}'::float8[], v <=> '{-3,-1}'::real[], v <#> ARRAY[1, 2], v <+> ARRAY[0.5, 1],
	'{0,5}'::float8[] <-> h, h <=> '{-3,-1}'::real[], ARRAY[1, 2] <#> h, l1_distance(h, ARRAY[0.5, 1])
FROM points WHERE id = 3;

PREPARE nearest (float8[]) AS SELECT id, v <-> $1 FROM points ORDER BY v <-> $1 LIMIT 2;
PREPARE similar_to (real[]) AS SELECT id FROM points ORDER BY $1 <=> h LIMIT 1;
EXPLAIN (COSTS OFF) EXECUTE nearest('{7.25,1}');
SET plan_cache_mode = force_generic_plan;
EXPLAIN (COSTS OFF) EXECUTE nearest('{7.25,1}');
EXECUTE nearest('{7.25,1}');
EXPLAIN (COSTS OFF) EXECUTE similar_to('{4,2}');
EXECUTE similar_to('{4,2}');
EXECUTE nearest('{1,NULL}');
EXECUTE nearest('{1,2,3}');

-- Nothing else takes an array for a vector.
SELECT a || a, a = a, a < a, a || '{3}', '{3}' || a, a = '{1,2}' FROM (VALUES ('{1,2}'::float8[])) t (a);
SELECT '{1}'::real[] <-> '{1}'::real[];
