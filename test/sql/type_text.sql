-- The text form is read leniently, written exactly, and refused with its cause.
\pset format unaligned
\pset tuples_only on

-- White space may surround any token, and a number may be spelt in any way.
SELECT ' [ 1, 2 ,3 ] '::vector;
SELECT '[1E-3,+2.,.5]'::vector;
SELECT E'[\n  1,\r\n\t2\r\n]\r\n'::vector;
SELECT '[1.0e+00, 007, -.25, 0x10]'::vector;

-- A file's byte-order mark is ignored.
SELECT E'\xEF\xBB\xBF[1,2]'::vector;

-- Numbers round to the nearest float4, down to zero and up to the largest.
SELECT '[1e-50,-1e-50,1e-45,1e-99999999999,-0]'::vector;
SELECT '[3.4028235e38,-3.4028235e38,1.17549435e-38]'::vector;
SELECT '[0.1,0.30000001192092896,123456789,1e6,100000]'::vector;

-- Ties go to even, and a digit past a double's precision still breaks one.
SELECT '[16777217,16777219,16777217.00000000001,16777217.000000000000000001]'::vector;

-- Output does not depend on the session.
SET extra_float_digits = -5;
SELECT '[1.2345678]'::vector;
RESET extra_float_digits;

-- At any magnitude and precision, an element is what real makes of its text.
DO $$ BEGIN PERFORM setseed(0.25); END $$;
CREATE TEMP TABLE numbers AS
	SELECT i / 100 AS list, trim(CASE WHEN i % 2 = 0
			THEN to_char(x, '9.' || repeat('9', 1 + i % 21) || 'EEEE')
			ELSE x::numeric::text END) AS digits
	FROM (SELECT i, (random() - 0.5) * 10 ^ (random() * 60 - 30) AS x
		  FROM generate_series(0, 19999) i) s;
SELECT count(*) AS lists,
	   count(*) FILTER (WHERE v::real[] = a) AS as_real,
	   count(*) FILTER (WHERE v::text::vector = v) AS round_trips
FROM (SELECT ('[' || string_agg(digits, ',') || ']')::vector AS v,
			 array_agg(digits::real) AS a
	  FROM numbers GROUP BY list) s;

-- What other programs print
SELECT '[1. 2. 3.]'::text::vector;
SELECT E'[ 0.1\n -0.2]'::text::vector;
SELECT '[np.float32(1.0), np.float32(2.0)]'::text::vector;
SELECT 'array([1., 2.], dtype=float32)'::text::vector;
SELECT 'tensor([1., 2.])'::text::vector;
SELECT '[1, ..., 3]'::text::vector;
SELECT '[0.1 0.2 ... 0.9]'::text::vector;
SELECT '[[1,2]]'::text::vector;
SELECT '[1,2],[3,4]'::text::vector;
SELECT '{1,2}'::text::vector;
SELECT '{"embedding": [1,2]}'::text::vector;
SELECT '(1, 2)'::text::vector;
SELECT '1,2'::text::vector;
SELECT '[1,5;2,5]'::text::vector;
SELECT '"[1,2]"'::text::vector;
SELECT $$['1', '2']$$::text::vector;
SELECT '[1, None]'::text::vector;
SELECT '[1.5f, 2f]'::text::vector;

-- Damaged text
SELECT ''::text::vector;
SELECT '['::text::vector;
SELECT '[1,2'::text::vector;
SELECT '[1,2,]'::text::vector;
SELECT '[1,,2]'::text::vector;
SELECT '[1e,2]'::text::vector;
SELECT '[1.2.3]'::text::vector;
SELECT '[- 1]'::text::vector;
SELECT '[1,2];'::text::vector;

-- Values that no vector holds
SELECT '[1,NaN]'::text::vector;
SELECT '[Infinity]'::text::vector;
SELECT '[1,2,-inf]'::text::vector;
SELECT '[1,3.4028236e38]'::text::vector;
SELECT '[-1e99999999999]'::text::vector;
SELECT '[]'::text::vector;
SELECT '[ ]'::text::vector;

-- Up to 16,000 dimensions, of the longest numbers too
SELECT vector_dims(v), length(v::text), v::text::vector = v
FROM (SELECT ('[' || repeat('-1.00000075e-36,', 15999) || '1]')::vector AS v) s;
SELECT ('[' || repeat('1,', 16000) || '1]')::vector;
SELECT ('[' || repeat('1,', 999999) || '1]')::vector;

-- A message quotes only the start of a long text.
SELECT ('[' || repeat('0.125,', 1000) || repeat('x', 1000) || ']')::vector;

CREATE FUNCTION pg_temp.refusal(input text, OUT state text, OUT detail text)
LANGUAGE plpgsql AS $$
BEGIN
	PERFORM input::vector;
EXCEPTION WHEN OTHERS THEN
	GET STACKED DIAGNOSTICS state = RETURNED_SQLSTATE, detail = PG_EXCEPTION_DETAIL;
END $$;

-- Characters that are invisible, or that look like ASCII, are named.
SELECT (pg_temp.refusal(input)).*
FROM unnest(ARRAY[E'[\xEF\xBB\xBF1]', E'[1,\xC2\xA02]', E'[1]\xE2\x80\x8B',
				  E'[\xE2\x88\x921]', E'[1\xEF\xBC\x8C2]', E'[1, \xE2\x80\xA6]']) input;

-- Each kind of fault has its SQLSTATE.
SELECT (pg_temp.refusal(input)).state
FROM unnest(ARRAY['[x]', '[]', '[nan]', '[1e39]', '[' || repeat('1,', 16000) || '1]']) input;

-- From PostgreSQL 16, each is a soft error, which COPY's ON_ERROR can skip.
DO $$
BEGIN
	IF current_setting('server_version_num')::int >= 160000 THEN
		ASSERT pg_input_is_valid('[1]', 'vector(1)');
		ASSERT (SELECT bool_and(NOT pg_input_is_valid(input, 'vector(1)'))
				FROM unnest(ARRAY['1', '[x]', '[1', '[1]x', '[]', '[nan]', '[inf]', '[1e39]',
								  '[1,2]', '[' || repeat('1,', 16000) || '1]']) input);
	END IF;
END $$;

-- A decimal comma splits a number in two.  Where that leads to an error, a hint says so.
CREATE TEMP TABLE pairs (v vector(2));
INSERT INTO pairs VALUES ('[1,5, 2,5]');
COPY pairs FROM stdin;
[1,5, 2]
\.
SELECT '[1,2]'::vector <-> '[-0,25,1,5E-05]';
SELECT '[1,5, 2,5]'::halfvec + '[1,2]';
SELECT '[1,5 2,5]'::text::vector;
SELECT '[0,123456, 0,5]'::text::halfvec;
CREATE INDEX ON pairs USING resinfer (v);
SET enable_sort = off;
SELECT * FROM pairs ORDER BY v <-> '[1,5, 2,5]' LIMIT 1;

-- These cannot be decimal commas, or show no sign of them.
INSERT INTO pairs VALUES ('[1,2,3]');
INSERT INTO pairs VALUES ('[1.5,2,3,4]');
INSERT INTO pairs VALUES ('[1,2,3,-4]');
COPY pairs FROM stdin;
[1, 2, 3]
\.
SELECT '[1,2.5 3]'::text::vector;
