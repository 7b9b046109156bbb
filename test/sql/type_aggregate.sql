-- avg and sum skip NULLs, and give the same answer in parallel.
\pset format unaligned
\pset tuples_only on
\pset null NULL

SELECT avg(v), sum(v) FROM unnest('{"[1,2]",NULL,"[2,-6]"}'::vector[]) v;
SELECT avg(v), sum(v) FROM unnest('{NULL}'::vector[]) v;
SELECT avg(v) FROM unnest('{"[1,2]","[1]"}'::vector[]) v;
SELECT sum(v) FROM unnest('{"[1,2]","[1]"}'::vector[]) v;

-- A mean always fits; a sum may not.
SELECT avg(v) FROM unnest('{"[3e38]","[3e38]"}'::vector[]) v;
SELECT sum(v) FROM unnest('{"[3e38]","[3e38]"}'::vector[]) v;

SELECT avg(v) OVER (ORDER BY v), avg(v) OVER pair, sum(v) OVER pair
FROM unnest('{"[1]","[3]","[8]"}'::vector[]) v
WINDOW pair AS (ORDER BY v ROWS 1 PRECEDING);

CREATE TABLE type_aggregate AS
	SELECT i, ARRAY[i % 10, 1, -(i % 2)]::vector AS v FROM generate_series(1, 20000) i;
ANALYZE type_aggregate;
SET parallel_setup_cost = 0;
SET parallel_tuple_cost = 0;
SET min_parallel_table_scan_size = 0;
SET max_parallel_workers_per_gather = 2;

EXPLAIN (COSTS OFF) SELECT avg(v), sum(v) FROM type_aggregate;
SELECT avg(v), sum(v) FROM type_aggregate;
SELECT i % 2, avg(v), sum(v) FROM type_aggregate GROUP BY 1 ORDER BY 1;

-- Some workers see no row, and then all do.
SELECT avg(v), sum(v) FROM type_aggregate WHERE i = 7;
SELECT avg(v), sum(v) FROM type_aggregate WHERE i < 0;
DROP TABLE type_aggregate;

-- Called directly, the support functions leave their arguments alone.
SELECT vector_accum(state, '[1,1]'), vector_combine(state, state), vector_avg(state), state
FROM (SELECT '{2,4,6}'::float8[] AS state OFFSET 0) s;
SELECT vector_combine('{0}', '{1,5}'), vector_combine('{1,5}', '{0}'),
	   vector_combine('{0}', '{0}');

-- They refuse a state that no aggregate made.
SELECT vector_combine('{1,5}', '{1,5,5}');
SELECT vector_accum('{}', '[1]');
SELECT vector_accum('{1,NULL}', '[1]');
SELECT vector_avg('{{1,2},{3,4}}');
SELECT vector_avg('{1}');
SELECT vector_avg('{1,1e300}');
SELECT vector_avg(array_fill(1, ARRAY[70000]));
