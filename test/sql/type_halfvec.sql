-- halfvec holds what a vector does, rounded to half precision.
\pset format unaligned
\pset tuples_only on
\pset null NULL

-- Ties go to even, tiny numbers to zero, and 65520 is the first to overflow.
SELECT ' [0.1, -0, 2049, 2051, 65519.996, 6e-8, 2.9802322e-8, 2.9802326e-8] '::halfvec;
SELECT '[1,65520]'::text::halfvec;
SELECT '[-1e39]'::text::halfvec;
SELECT '[NaN]'::text::halfvec;
SELECT '[Infinity]'::text::halfvec;
SELECT '[]'::text::halfvec;
SELECT '{1}'::text::halfvec;
SELECT '[1,2]'::halfvec(3);
SELECT NULL::halfvec(0);
SELECT NULL::halfvec(16001);
SELECT array_fill(1, ARRAY[16001])::halfvec;

SELECT halfvec_send('[1,-2,0.1]'), pg_column_size('[1,2,3]'::halfvec);

-- Casts
SELECT '{1,2049}'::int[]::halfvec, '{0.1}'::real[]::halfvec(1), '{1e-50}'::float8[]::halfvec,
	'{0.1}'::numeric[]::halfvec, '[0.1]'::jsonb::halfvec, '[0.1]'::vector::halfvec;
SELECT h::vector, h::real[], pg_column_size(h::vector) FROM (VALUES ('[0.1,2]'::halfvec)) t (h);
SELECT '{1,70000}'::int[]::halfvec;
SELECT '{1e300}'::float8[]::halfvec;
SELECT '[70000]'::jsonb::halfvec;
SELECT '[1,-65520]'::vector::halfvec;
SELECT '[1,2]'::vector::halfvec(3);
SELECT '[1,2]'::halfvec::vector(3);

-- Distances are exact, where a sum of halves would overflow.
SELECT a <-> b, a <=> b, a <#> b, a <+> b, inner_product(a, b), halfvec_l2_squared_distance(a, b)
FROM (VALUES ('[3,4]'::halfvec, '[0,4]'::halfvec), ('[65504,0]', '[-65504,0]'), ('[0,0]', '[1,0]')) t (a, b);
SELECT '[1]'::halfvec <-> '[1,2,3]';

-- Beside a halfvec, a vector is rounded.
SELECT '[0.1]'::halfvec <-> '[0.1]'::vector;

SELECT vector_dims(h), l2_norm(h), l2_normalize(h), subvector(h, 2, 5), binary_quantize(h), h || h
FROM (VALUES ('[3,0,-4]'::halfvec)) t (h);
SELECT subvector('[1]'::halfvec, 2, 1);

SELECT a + b, a - b, a * b FROM (VALUES ('[2048,0.1,0]'::halfvec, '[3,3,1]'::halfvec)) t (a, b);
SELECT '[65504]'::halfvec + '[15]';
SELECT '[65504]'::halfvec + '[16]';
SELECT '[-65504]'::halfvec - '[16]';
SELECT '[256]'::halfvec * '[256]';
SELECT '[6e-8]'::halfvec * '[0.5]';

-- A B-tree orders by value, not by bits.
CREATE TEMP TABLE halves (h halfvec PRIMARY KEY);
INSERT INTO halves VALUES ('[1,2]'), ('[-1]'), ('[-2]'), ('[1]'), ('[0]');
INSERT INTO halves VALUES ('[-0]');
SELECT array_agg(h ORDER BY h), count(*) FILTER (WHERE h >= '[1]') FROM halves;

SELECT avg(h), sum(h) FROM (VALUES ('[1,2048]'::halfvec), ('[2,1]'), (NULL), ('[2,1]')) t (h);
SELECT avg(h) FROM (VALUES ('[65504]'::halfvec), ('[65504]')) t (h);
SELECT avg(h), sum(h) FROM halves WHERE false;
SELECT halfvec_avg('{1,70000}');

-- The widest value comes back from TOAST.
CREATE TEMP TABLE wide AS SELECT array_agg(i % 2000)::halfvec AS h FROM generate_series(1, 16000) i;
SELECT vector_dims(h), pg_column_size(h), subvector(h::halfvec(16000), 15998, 9), h <-> h FROM wide;
