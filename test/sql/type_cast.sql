-- Arrays and jsonb cast to vector by the rules of the text form.
\pset format unaligned
\pset tuples_only on
\pset null NULL

SELECT '{1,-2,16777217}'::int[]::vector, '[5:6]={1.5,2}'::real[]::vector(2);
SELECT '{0.1,1e-50,3.4028235e38}'::float8[]::vector;
SELECT '{0.1,1e-50,3.4028235e38}'::numeric[]::vector;
SELECT '[0.1,1e-50,3.4028235e38]'::jsonb::vector;
SELECT '[1.5,-2]'::vector::real[], '[1,2]'::vector::real[] = '{1,2}';

-- They apply on assignment, and vector to real[] wherever it is needed.
CREATE TEMP TABLE assigned (v vector(2));
INSERT INTO assigned VALUES (ARRAY[1, 2]), (ARRAY[1.5, 2]), ('{3,4}'::real[]),
	('{5,6}'::float8[]), ('{"embedding": [7, 8]}'::jsonb -> 'embedding'), ('null'::jsonb);
CREATE FUNCTION pg_temp.head(a real[]) RETURNS real LANGUAGE sql RETURN a[1];
SELECT v, pg_temp.head(v) FROM assigned;

SELECT '{}'::real[]::vector;
SELECT '{{1,2},{3,4}}'::real[]::vector;
SELECT '{1,NULL}'::int[]::vector;
SELECT '{1,2}'::real[]::vector(3);
SELECT '{1,NaN}'::real[]::vector;
SELECT '{NaN}'::numeric[]::vector;
SELECT '{-Infinity}'::float8[]::vector;
SELECT '{Infinity}'::numeric[]::vector;
SELECT '{1,1e39}'::float8[]::vector;
SELECT '{1e100}'::numeric[]::vector;
SELECT array_fill(1, ARRAY[16001])::vector;

SELECT '[]'::jsonb::vector;
SELECT '[1,2]'::jsonb::vector(3);
SELECT '[[1,2]]'::jsonb::vector(2);
SELECT '[1,null]'::jsonb::vector;
SELECT '[1,"2"]'::jsonb::vector;
SELECT '[1e39]'::jsonb::vector;
SELECT '{"embedding": [1]}'::jsonb::vector;
SELECT '"[1,2]"'::jsonb::vector;
SELECT '1'::jsonb::vector;
SELECT to_jsonb(array_fill(1, ARRAY[16001]))::vector;

-- The widest vector survives each trip with its elements in order.
SELECT v::real[] = a, to_jsonb(a)::vector = v, a::float8[]::numeric[]::vector = v
FROM (SELECT array_agg((i / 7.0)::real) AS a FROM generate_series(1, 16000) i) s,
	 LATERAL (SELECT a::vector AS v) t;
