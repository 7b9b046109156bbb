-- Distances are true for every finite vector.
\pset format unaligned
\pset tuples_only on

SELECT a <-> b, a <+> b, a <#> b, inner_product(a, b), vector_l2_squared_distance(a, b)
FROM (VALUES ('[1,2]'::vector, '[4,-2]'::vector), ('[3]', '[5]'), ('[2,3]', '[2,3]')) s (a, b);

-- Cosine distance runs from 0 to 2, and is NaN where there is no direction.
SELECT '[3,4]'::vector <=> v
FROM unnest('{"[6,8]","[-4,3]","[-3,-4]","[0,0]"}'::vector[]) v;
SELECT '[0]'::vector <=> '[0]';
SELECT vector_spherical_distance('[1,0]', v)
FROM unnest('{"[1,0]","[0,1]","[-1,0]","[2,0]"}'::vector[]) v;

-- Squares that a float4 cannot hold, from the least denormal to the largest power.
SELECT power, (a <-> b) / unit, (a <+> b) / unit, (a <#> a) / unit ^ 2, a <=> b,
	   vector_norm(a - b) / unit, l2_normalize(a + b)
FROM unnest(ARRAY[-149, -83, 0, 66, 125]) power,
	 LATERAL (SELECT 2::float8 ^ power AS unit) u,
	 LATERAL (SELECT ARRAY[3 * unit, 0]::vector AS a, ARRAY[0, 4 * unit]::vector AS b) v;
SELECT (a <-> b)::real, (a <=> b)::real
FROM (VALUES ('[1e20,0]'::vector, '[-1e20,0]'::vector), ('[1e-25,0]', '[-1e-25,0]')) s (a, b);
SELECT round((a <-> b) / 3e38), a <=> b, a <=> a
FROM (SELECT array_fill(3e38, ARRAY[16000])::vector AS a,
			 array_fill(-3e38, ARRAY[16000])::vector AS b) s;

-- A large common offset does not swamp a small difference.
SELECT '[1000003,1000000]'::vector <-> '[1000000,1000004]';

-- Every length agrees with the definitions, whatever the width of a register.
DO $$ BEGIN PERFORM setseed(0.5); END $$;
CREATE TEMP TABLE samples AS
	SELECT dim, array_agg(x)::vector AS a, array_agg(y)::vector AS b,
		   array_agg(x * 3)::vector AS parallel,
		   sqrt(sum((x - y) ^ 2)) AS l2, sum(abs(x - y)) AS l1, sum(x * y) AS dot,
		   1 - sum(x * y) / sqrt(sum(x * x)) / sqrt(sum(y * y)) AS cosine
	FROM (SELECT dim, (random() - 0.5)::real::float8 AS x,
				 (random() - 0.5)::real::float8 AS y
		  FROM (SELECT generate_series(1, 130) UNION ALL VALUES (784), (16000)) d (dim),
			   generate_series(1, dim)) s
	GROUP BY dim;
SELECT count(*),
	   count(*) FILTER (WHERE abs((a <-> b) - l2) < 1e-9),
	   count(*) FILTER (WHERE abs((a <+> b) - l1) < 1e-9),
	   count(*) FILTER (WHERE abs((a <#> b) + dot) < 1e-9),
	   count(*) FILTER (WHERE abs((a <=> b) - cosine) < 1e-12),
	   count(*) FILTER (WHERE a <=> parallel BETWEEN 0 AND 1e-12),
	   count(*) FILTER (WHERE abs(vector_norm(l2_normalize(a)) - 1) < 1e-6)
FROM samples;

SELECT '[1,2]'::vector <-> '[1,2,3]';
\echo :LAST_ERROR_SQLSTATE
SELECT '[1,2]'::vector <=> '[1]';
SELECT '[1,2]'::vector <#> '[1]';
SELECT '[1,2]'::vector <+> '[1]';
